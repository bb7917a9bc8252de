"""A model in words and in figures."""
