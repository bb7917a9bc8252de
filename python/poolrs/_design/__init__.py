"""Pools that are designed for a formula, and what any pools cost its terms."""
