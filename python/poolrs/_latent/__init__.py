"""A covariate measured with error: its distribution, and each person's quadrature nodes."""
