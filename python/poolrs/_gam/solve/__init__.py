"""A study in, and a solution out."""
