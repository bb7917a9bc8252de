"""Choosing a pool size and a design for a budget."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.batches import require_memory
from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.text import Text, aligned
from .._base.validation import FloatArray, Seed, check_assay_cv, choice, draw_key, integer, number
from .._local.fit import Fit
from .._local.fitting import fit
from .._local.options import Options
from .._pooled.data import PooledData, study_of
from .._results.table import Table
from ._figures import plot_plan
from ._models import Model, as_model
from ._runs import DESIGNS, Run, listed, measure, method_options, run_all, try_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_POOLS = 10
_MOST_PEOPLE = 2_000_000
_COLUMNS = ("design", "size", "n_pools", "n_individuals", "cost", "error", "standard_error")


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Table):
    """A table with a row for each study that the budget buys, from `plan`.

    The columns are design, size, n_pools, n_individuals, cost, error and standard_error. `error`
    is the expected root mean squared error of the curve over the central 95% of people, in the
    response's units, and `standard_error` is its uncertainty from the simulation.
    """

    @property
    def best(self) -> dict[str, Any]:
        """The row with the lowest expected error."""
        row = int(np.nanargmin(self["error"]))
        return {name: self[name][row].item() for name in _COLUMNS}

    def summary(self) -> str:
        """Give the table as text to print."""
        formats = ("", "d", ",d", ",d", ",.10g", "#.3g", "#.2g")
        columns = [
            (name, [format(value, spec) for value in self[name].tolist()])
            for name, spec in zip(_COLUMNS, formats, strict=True)
        ]
        return Text(
            "\n".join(
                [*aligned(columns), "", f"The lowest expected error is with {self._choice()}."]
            )
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the expected error against the pool size. It needs the extra `plot`."""
        return plot_plan(self, ax)

    def __str__(self) -> str:
        return str(self.summary())

    def _choice(self) -> str:
        best = self.best
        return "no pooling" if best["size"] == 1 else f"{best['design']} pools of {best['size']}"

    def __repr__(self) -> str:
        return f"<Plan: {len(self)} options, best with {self._choice()}>"


def plan(
    source: Model | str | PooledData | Fit,
    *,
    budget: float,
    assay_cost: float,
    specimen_cost: float,
    sizes: int | Iterable[int] = (1, 2, 3, 4, 6, 8, 12),
    designs: str | Iterable[str] = DESIGNS,
    method: str = "backfit",
    assay_cv: float = 0.0,
    n_runs: int = 100,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Plan:
    """Compare pool sizes and designs at one budget, by simulating the studies that it buys.

    Parameters
    ----------
    source : Model, str, PooledData or Fit
        An assumed model, or pilot data. A pilot supplies its fitted curve, its people's
        covariates, and normal noise of the size that its residuals show.
    budget, assay_cost, specimen_cost : float
        The total to spend, and the cost of one assay and of one person's specimen.
    sizes, designs : one value or a list
        The options to compare. Size 1 is no pooling. An option must buy at least 10 pools.
    method : str
        How the study will be analysed.
    assay_cv : float
        The assay's coefficient of variation, such as 0.15. Its error does not average out within
        a pool, so it limits the useful size of one. A pilot is taken to have used the same assay.
    n_runs : int
        The number of simulated studies for each option.
    rng, n_jobs, progress
        As for `Fit.bootstrap`.

    Returns
    -------
    Plan

    Examples
    --------
    >>> plan("D2", budget=5000, assay_cost=80, specimen_cost=5, sizes=[1, 6], n_runs=10, rng=1)
    <Plan: 3 options, best with homogeneous pools of 6>
    """
    budget = number(budget, "budget", lambda value: value > 0, "a positive number")
    assay = number(assay_cost, "assay_cost", lambda value: value > 0, "a positive number")
    specimen = number(specimen_cost, "specimen_cost", lambda value: value >= 0, "zero or more")
    n_runs, assay_cv = integer(n_runs, "n_runs", 2), check_assay_cv(assay_cv)
    options = method_options(
        choice(method, "method", ("backfit", "average", "product", "marginal")),
        None,
        "epanechnikov",
    )
    checked = listed(designs, "designs", lambda design: choice(design, "design", DESIGNS))
    costs = {
        size: assay + size * specimen
        for size in sorted(
            listed(sizes, "sizes", lambda size: integer(size, "Each of sizes", 1, 1000))
        )
    }
    cells = [
        (design, size, n_pools, n_pools * size, n_pools * costs[size])
        for size, n_pools in _affordable(budget, costs).items()
        for design in (["individual"] if size == 1 else checked)
    ]
    require_memory(500 * n_runs * len(cells), f"{n_runs:,} runs", "Lower n_runs.")
    model = (
        _pilot_model(source, assay_cv) if isinstance(source, PooledData | Fit) else as_model(source)
    )

    key = draw_key(rng)
    jobs = [
        (Run(key, model, run, n), design, size, options, assay_cv)
        for design, size, _, n, _ in cells
        for run in range(n_runs)
    ]
    squares = np.array(run_all(_one_error, jobs, n_jobs, progress)).reshape(len(cells), n_runs)
    errors = np.sqrt(squares)
    # An option that sometimes gives no curve at all has no expected error.
    if (failed := np.isnan(errors).any(axis=1)).all():
        raise PoolrsError(
            "In every option, some simulated studies supported no fit. Raise the budget, or check "
            "the model."
        )
    if failed.any():
        warn(
            f"{failed.sum()} options have an error of NaN, since some of their studies supported "
            "no fit.",
            SparseDataWarning,
        )
    columns = [
        *map(np.array, zip(*cells, strict=True)),
        errors.mean(axis=1),
        errors.std(axis=1, ddof=1) / math.sqrt(n_runs),
    ]
    return Plan(dict(zip(_COLUMNS, columns, strict=True)))


def _affordable(budget: float, costs: dict[int, float]) -> dict[int, int]:
    """Return the number of pools that the budget buys, for each size where that is enough."""
    if any(budget / cost * size > _MOST_PEOPLE for size, cost in costs.items()):
        raise PoolrsError(
            f"The budget buys over {_MOST_PEOPLE:,} specimens, too many to simulate. Check the "
            "costs."
        )
    counts = {size: int(budget / cost * (1 + 1e-12)) for size, cost in costs.items()}
    short = [size for size, count in counts.items() if count < _FEWEST_POOLS]
    if len(short) == len(counts):
        raise PoolrsError(
            f"budget={budget:g} is too small for any design: the cheapest, {_FEWEST_POOLS} pools "
            "of "
            f"{short[0]}, costs {_FEWEST_POOLS * costs[short[0]]:g}."
        )
    if short:
        warn(
            f"Left out the sizes {short}, of which the budget buys under {_FEWEST_POOLS} pools.",
            SparseDataWarning,
        )
    return {size: count for size, count in counts.items() if size not in short}


def _one_error(run: Run, design: str, size: int, options: Options, assay_cv: float) -> float:
    x, y = run.people()
    data = run.pooled(x, y, design, size)
    if assay_cv:
        variance = math.log1p(assay_cv**2)
        errors = run.rng(9, size).lognormal(-variance / 2, math.sqrt(variance), data.n_pools)
        data = PooledData(x, data.z * errors[study_of(data).columns.codes], data.pools, n_jobs=1)
    return measure(try_fit(data, options), run.model, x, y)[1]


def _pilot_model(source: PooledData | Fit, assay_cv: float) -> Model:
    pilot = source if isinstance(source, Fit) else fit(source)
    columns = study_of(pilot.data).columns
    if columns.x.ndim > 1:
        raise PoolrsError("Planning takes a pilot with one covariate.")
    shares, curve = columns.shares(), pilot.scorer(out_of_bounds="clip")
    weights = columns.relative_weights() * ~np.isnan(curve(columns.x))
    # A pool's residual has the variance of one person's noise times its sum of squared shares.
    of_assay = assay_cv**2 / (1 + assay_cv**2) * columns.pool_results**2
    variances = (pilot.residuals() ** 2 - of_assay) / columns.pool_totals(shares**2)
    known = ~np.isnan(variances)
    variance = np.average(variances[known], weights=columns.pool_totals(weights)[known])
    if variance < 0:
        raise PoolrsError(
            f"assay_cv={assay_cv:g} is more than all of the noise in the pilot's results. Check it."
        )
    return Model(
        curve,
        partial(_resample, columns.x, weights / weights.sum()),
        math.sqrt(variance),
        name="pilot",
    )


def _resample(x: FloatArray, chances: FloatArray, rng: np.random.Generator, n: int) -> FloatArray:
    return rng.choice(x, n, p=chances)
