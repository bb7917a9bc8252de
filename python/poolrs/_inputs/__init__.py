"""A study's columns and the points of a prediction, checked and held as plain arrays."""
