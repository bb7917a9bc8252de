"""Studies that are simulated from a fitted `gam`, pooled, and fitted as it was."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.errors import DesignWarning, PoolrsError, collected_warnings, warn
from .._base.validation import FloatArray, IntArray, number
from .._design.assign import pools_for
from .._design.roster import laid_out
from .._gam.estimates.effects import coefficients_of
from .._gam.estimates.linear import effect_names, linearised_effects
from .._gam.estimates.points import find_all
from .._gam.estimates.random import means_over, random_effects_of
from .._gam.families import WIDEST_SPREAD
from .._gam.fit import GamFit, from_solved, solved_of
from .._gam.formula.parser import Formula
from .._gam.solve.engine import solve
from .._gam.solve.solved import Solved
from .._inputs.columns import Columns
from .._inputs.variables import Variable
from .._pooled.designs import pools_by_covariate, stratum_codes
from .._tables.header import listing
from .._tables.study.layout import check_names
from ._people import draw_people
from ._runs import DESIGNS

GAM_DESIGNS = (*DESIGNS, "formula")
_MOST_STEPS, _SETTLED = 30, 1e-7


@dataclass(frozen=True, eq=False)
class GamPilot:
    """A fitted model as the truth. It pickles, so that studies can run in other processes."""

    fit: GamFit
    coefficients: FloatArray
    assay_cv: float
    strata: list[str]
    tested: str | None
    """The coefficient whose power is wanted."""

    def one_study(
        self, key: int, run: int, design: str, size: int, n_pools: int
    ) -> tuple[float, bool]:
        """Return the mean squared error of people's means, and whether the effect was detected."""
        pilot, n = solved_of(self.fit), size * n_pools
        rng = np.random.default_rng([key, run])  # options with as many people have the same people
        values = draw_people(pilot, n, rng)
        means, own = self._means_and_values(values, n, rng)
        variables = tuple(each.with_values(values[each.name]) for each in pilot.columns.variables)
        strata = np.column_stack([values[name] for name in self.strata]) if self.strata else None
        if (count := stratum_codes(strata, n, "The study").max() + 1) > n_pools:
            raise PoolrsError(
                f"The budget buys {n_pools:,} pools of {size}, too few for {count:,} strata. Raise "
                "it, or compare smaller pools."
            )
        lab = pilot.data.lab._replace(assay_cv=self.assay_cv)
        try:
            with collected_warnings():
                pools = self._pools(variables, n, design, n_pools, strata, rng)
                columns = self._assayed(variables, own, pools, rng)
                solved = solve(_as_coded(pilot), pilot.family, columns, lab, None, 1)
                return float(np.mean((_fitted_means(solved) - means) ** 2)), self._detects(solved)
        except PoolrsError:
            return math.nan, False

    def _means_and_values(
        self, values: dict[str, FloatArray], n: int, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Give each site a new effect, and draw what each person's own assay would show."""
        pilot = solved_of(self.fit)
        structure, solution = pilot.structure, pilot.solution
        blocks, inputs = range(len(structure.blocks)), structure.inputs(values)
        etas = structure.predictor.evaluate(blocks, inputs, n, self.coefficients, 1)
        effects = np.zeros(n)
        for grouping, found in zip(structure.groupings, solution.components, strict=True):
            drawn = rng.normal(found.mean, found.deviation, len(grouping.levels))
            effects += drawn[grouping.locate(values, n)]
        means = pilot.family.link.mean(etas + effects)
        if pilot.family.has_outcomes:
            return means, 1.0 * (rng.random(n) < means)
        if solution.individuals is None:
            return means, rng.normal(means, solution.spread)
        a, b, centre, low, high, *_ = solution.individuals
        spreads = np.minimum(np.exp(a + b * np.clip(etas - centre, low, high)), WIDEST_SPREAD)
        return means, means * rng.lognormal(-(spreads**2) / 2, spreads)

    def _pools(
        self,
        variables: tuple[Variable, ...],
        n: int,
        design: str,
        n_pools: int,
        strata: FloatArray | None,
        rng: np.random.Generator,
    ) -> IntArray:
        pilot = solved_of(self.fit)
        if design == "individual":
            return np.arange(n, dtype=np.int64)
        if design == "formula" and variables:
            roster = laid_out(_as_coded(pilot), pilot.family, variables, n, 1)
            return pools_for(roster, None, n_pools, "homogeneous", strata, rng)
        term = pilot.structure.leading_term
        leading = (x for x in variables if term is None or x.name == term.covariates[0].column)
        x = next((each.values for each in leading), np.zeros(n))
        kind = "random" if design == "random" else "homogeneous"
        return pools_by_covariate(x, None, n_pools, kind, strata, rng)

    def _assayed(
        self,
        variables: tuple[Variable, ...],
        own: FloatArray,
        pools: IntArray,
        rng: np.random.Generator,
    ) -> Columns:
        """Stand in for the pilot's lab, with its errors and its detection limits."""
        pilot, roles = solved_of(self.fit), {}
        lab, results = pilot.data.lab, np.asarray(np.bincount(pools, own) / np.bincount(pools))
        if pilot.family.has_outcomes:
            chances = np.where(results > 0, lab.sensitivity, 1 - lab.specificity)
            results = (rng.random(len(results)) < chances).astype(np.float64)
        variance, sides = math.log1p(self.assay_cv**2), np.zeros(len(results))
        results *= rng.lognormal(-variance / 2, math.sqrt(variance), len(results))
        for side in (1, -1):
            if len(limits := pilot.columns.pool_results[pilot.columns.censoring == side]):
                is_beyond = side * results < side * np.median(limits)
                sides[is_beyond], results[is_beyond] = side, np.median(limits)
                roles["below_limit"] = sides[pools]
        none, labels = np.empty((len(pools), 0)), np.arange(len(results))
        return Columns(none, results[pools], pools, labels, roles, pilot.columns.names, variables)

    def _detects(self, solved: Solved) -> bool:
        if self.tested is None:
            return False
        found, none = coefficients_of(solved), solved.family.scale.no_effect
        # An empty group can give a study another reference level, and so another comparison.
        references = self.fit.coefficients.reference_levels.items()
        if self.tested not in found or any(
            found.reference_levels.get(name) != level
            for name, level in references
            if f"{name}[" in self.tested
        ):
            return False
        return found[self.tested].low > none or found[self.tested].high < none


def gam_pilot(fit: GamFit, effect: Any, assay_cv: float, strata: Any) -> GamPilot:
    """Check that studies can be simulated from a fit, and put the stated effect into it."""
    pilot = solved_of(fit)
    data, family, names = pilot.data, pilot.family, pilot.columns.names
    if data.quadrature is not None:
        raise PoolrsError(
            "Planning takes a pilot without covariate_error. Fit it to the readings as they are."
        )
    if pilot.columns.clusters is not None:
        warn(
            f"The plan takes people to be independent, though the pilot has clusters. To allow for "
            f"them, fit it with (1 | {names.of('cluster')}) in place of cluster=.",
            DesignWarning,
        )
    family.check_options({"assay_cv": assay_cv or None})
    if assay_cv and not data.assay_cvs.any():  # its spread of people still holds the assay's error
        lab = data.lab._replace(assay_cv=assay_cv)
        pilot = solve(_as_coded(pilot), family, pilot.columns, lab, None, pilot.n_jobs)
    columns = [] if strata is None else check_names(strata, "strata")
    tested, coefficients = None, pilot.solution.coefficients
    if effect is not None:
        tested, coefficients = _with_effect(pilot, effect)
    return GamPilot(
        fit if pilot is solved_of(fit) else from_solved(pilot),
        coefficients,
        assay_cv or float(np.sqrt(np.mean(data.assay_cvs**2))),
        list(find_all(pilot.structure, columns, "strata")),
        tested,
    )


def _as_coded(pilot: Solved) -> Formula:
    """Return the formula for columns that already hold the parts of dates, and the references."""
    return replace(pilot.structure.formula, date_parts=(), references=())


def _fitted_means(solved: Solved) -> FloatArray:
    etas = solved.data.etas(solved.structure, solved.solution.coefficients, 1)
    effects = (random := random_effects_of(solved)) and random.at(solved.data.values, len(etas))
    return means_over(solved.family.link, etas, effects, 1)


def _with_effect(pilot: Solved, effect: Any) -> tuple[str, FloatArray]:
    """Move one reported coefficient by Newton's method. The others stay, and so does the mean."""
    names, scale, structure = effect_names(pilot), pilot.family.scale, pilot.structure
    if not names:
        raise PoolrsError(
            "Power is for a slope or a category, but the pilot has none. Fit it with a straight "
            "line or categories in place of a curve."
        )
    if not (isinstance(effect, Mapping) and len(effect) == 1 and set(effect) <= set(names)):
        raise PoolrsError(
            f"effect must give one of the pilot's coefficients and its {scale.name}, as in "
            f"{{{names[0]!r}: 1.2}}, not {effect!r:.60}. They are {listing(names, most=20)}."
        )
    ((name, given),) = effect.items()
    expected = "a positive number" if scale.multiplies else "a number"
    given = number(given, f"The {scale.name}", lambda x: x > 0 or not scale.multiplies, expected)
    if not 0 < abs(coefficients_of(pilot)[name].standard_error) < math.inf:
        raise PoolrsError(
            f"The pilot has no estimate of {name}. Merge its empty group with another."
        )

    people, coefficients = pilot.data.people, pilot.solution.coefficients.copy()
    size, blocks = len(people.weights), range(len(structure.blocks))
    inputs, link = structure.inputs(people.values), pilot.family.link

    def level() -> float:
        etas = structure.predictor.evaluate(blocks, inputs, size, coefficients, 1)
        return float(link.predictor(np.average(link.mean(etas), weights=people.weights)))

    linear = [at for part in structure.linear_parts for at in part.blocks]
    free = np.concatenate([np.arange(*structure.starts[at : at + 2]) for at in linear])
    wanted, usual = linearised_effects(pilot, coefficients, 1)[0], level()
    is_known = np.isfinite([each.standard_error for each in coefficients_of(pilot).values()])
    wanted[names.index(name)] = scale.link.predictor(given)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            found, gradients = linearised_effects(pilot, coefficients, 1)
            gaps, slopes = (wanted - found)[is_known], gradients[is_known][:, free]
            if not np.isfinite(slopes.sum() + gaps.sum()):
                break
            step = np.linalg.lstsq(slopes, gaps, rcond=None)[0]
            if np.allclose(gaps, 0, atol=_SETTLED * max(np.abs(wanted[is_known]).max(), 1)):
                return name, coefficients
            coefficients[free] += step
            coefficients[0] += usual - level()
    raise PoolrsError(
        f"No model like the pilot has a {scale.name} of {given:g} for {name}. Check it. A slope's "
        "is for one unit of its column."
    )
