"""Simulated studies."""

from ._models import D1, D2, D3, D4, MODELS, Model

__all__ = ["D1", "D2", "D3", "D4", "MODELS", "Model"]
