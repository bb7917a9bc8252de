"""Sampling weights that differ within a pool, whose volumes do not follow them."""
