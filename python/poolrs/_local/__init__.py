"""Local polynomial fits: `fit`, `Fit` and `cross_validate`."""
