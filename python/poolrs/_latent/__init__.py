"""A covariate that was measured with error: its distribution, and each person's quadrature nodes."""
