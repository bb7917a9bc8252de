"""A study, assembled from its tables and checked as a whole."""

from .layout import check_name, check_names

__all__ = ["check_name", "check_names"]
