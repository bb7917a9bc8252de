"""Additive models of pooled results: `gam`, `GamFit` and `GamScorer`."""
