"""Simulated studies: the paper's models and your own, comparisons of methods, and planning."""

from ._figures import plot_weights
from ._models import D1, D2, D3, D4, MODELS, Model
from ._planning import Plan, plan
from ._study import StudyResults, run_study

__all__ = [
    "D1",
    "D2",
    "D3",
    "D4",
    "MODELS",
    "Model",
    "Plan",
    "StudyResults",
    "plan",
    "plot_weights",
    "run_study",
]
