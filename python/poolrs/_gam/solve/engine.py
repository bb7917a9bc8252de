"""Fitting a model, and saying why that failed."""

from dataclasses import replace

import numpy as np

from ..._base.crossing import Solution
from ..._base.errors import SparseDataWarning, warn
from ..._base.validation import FloatArray, thread_count
from ..._inputs.columns import Columns
from ..._weighting.need import can_reweight
from ..families import Family, Lab
from ..formula.columns import model_columns
from ..formula.layout import lay_out
from ..formula.parser import Formula
from ..formula.reuse import SharedLayouts
from ..formula.structure import Structure
from .assay import check_sizes_differ, with_estimated_error
from .covariate_error import Request, shifts_at, true_values
from .data import ModelData, Reweighting
from .empty import (
    as_one_empty_group,
    fit_around_empty_groups,
    with_empty_indicators,
    without_absent_levels,
)
from .solved import Solved
from .warnings import solution_warnings
from .weights import offset_shifts, reweighted

_POORLY_KNOWN = 0.2
"""The standard error of a log ratio beyond which pool mates may hide a group."""


def solve(
    formula: Formula,
    family: Family,
    columns: Columns,
    lab: Lab,
    request: Request | None,
    n_jobs: int | None,
    *,
    estimates_cv: bool = False,
    layouts: SharedLayouts | None = None,
) -> Solved:
    """Lay a formula out for a study, check that the study can support it, and fit it."""
    threads = thread_count(n_jobs)
    dates = {each.name: each.date_order for each in columns.variables if each.date_order}
    columns = without_absent_levels(formula, model_columns(formula, columns))
    columns = with_empty_indicators(formula, family, columns)
    latent = true_values(request, formula, columns) if request else None
    data = ModelData(columns, lab, latent.quadrature if latent else None)
    if estimates_cv:
        check_sizes_differ(columns)
    if can_reweight(columns):  # then every pool informs the fit, even one with no weight
        data = replace(data, reweighting=Reweighting(np.zeros(len(data.rows.z)), np.empty(0)))

    def layout_for(data: ModelData) -> Structure:
        people, repeats = data.informing_rows()
        return (layouts or lay_out)(formula, family, people, threads, dates, repeats)

    def fit(structure: Structure, data: ModelData) -> Solved:
        data, errors = reweighted(data, structure, threads) if data.reweighting else (data, [])

        def converge(data: ModelData) -> Solution:
            def shifts(coefficients: FloatArray) -> list[FloatArray]:
                at = data, structure, threads, coefficients
                return offset_shifts(errors, *at) + shifts_at(latent, *at)

            return data.in_core(structure, threads).fit(structure.hypotheses, shifts, threads)

        solution = converge(data)
        if estimates_cv:
            data, solution = with_estimated_error(data, structure, solution, converge, threads)
        if not _needs_profile(structure, data, solution):
            solution = solution._replace(cautious_priors=None)
        return Solved(data, structure, solution, n_jobs)

    is_one_rate = family.has_outcomes and not (formula.terms or formula.random)
    solved = as_one_empty_group(data, layout_for(data), n_jobs) if is_one_rate else None
    solved = solved or fit_around_empty_groups(data, layout_for, fit)
    for message in solution_warnings(solved):
        warn(message, SparseDataWarning)
    return solved


def _needs_profile(structure: Structure, data: ModelData, solution: Solution) -> bool:
    """Say whether the likelihood may be far from normal.

    It is if results are outcomes or censored, or if a small category is seen only beside others.
    """
    columns, family = data.columns, structure.family
    if family.extremes(columns)[data.rows.codes[data.informs]].any():
        return True
    is_pooled = family.scale.multiplies and len(columns.labels) < len(columns.z)
    variances = np.diag(solution.covariance)[structure.level_columns]
    return is_pooled and bool((variances > _POORLY_KNOWN**2).any())
