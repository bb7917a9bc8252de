"""Choosing a pool size and a design for a budget."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.batches import require_memory
from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.text import Text, aligned
from .._base.validation import FloatArray, Seed, check_assay_cv, choice, draw_key, integer, number
from .._gam.fit import GamFit
from .._local.fit import Fit
from .._local.fitting import fit
from .._local.options import Options
from .._pooled.data import PooledData, study_of
from .._results.table import Table
from ._figures import plot_plan
from ._gam_pilot import GAM_DESIGNS, gam_pilot
from ._models import Model, as_model
from ._runs import DESIGNS, Run, listed, measure, method_options, run_all, try_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_POOLS = 10
_MOST_PEOPLE = 2_000_000
_FORMATS = {
    "design": "",
    "size": "d",
    "n_pools": ",d",
    "n_individuals": ",d",
    "cost": ",.10g",
    "error": "#.3g",
    "standard_error": "#.2g",
    "power": ".0%",
    "power_standard_error": ".0%",
}


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Table):
    """A table with a row for each study that the budget buys, from `plan`.

    The columns are design, size, n_pools, n_individuals, cost, error and standard_error. `error`
    is the expected root mean squared error, in the response's units: of the curve over the central
    95% of people, or from a `gam`, of everyone's mean. `standard_error` is its uncertainty from the
    simulation. For a stated effect, there are also power and power_standard_error.
    """

    @property
    def best(self) -> dict[str, Any]:
        """The row with the lowest expected error, among those with the most power if it has any."""
        power = self["power"] if "power" in self else np.zeros(len(self))
        row = np.lexsort((self["error"], -power))[0]
        return {name: column[row].item() for name, column in self._columns.items()}

    def summary(self) -> str:
        """Give the table as text to print."""
        columns = [
            (name, [format(value, _FORMATS[name]) for value in column.tolist()])
            for name, column in self._columns.items()
        ]
        aim = "most power" if "power" in self else "lowest expected error"
        return Text("\n".join([*aligned(columns), "", f"The {aim} is with {self._choice()}."]))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the power, or else the error, against the pool size. It needs the extra `plot`."""
        return plot_plan(self, ax)

    def __str__(self) -> str:
        return str(self.summary())

    def _choice(self) -> str:
        best = self.best
        if best["design"] == "formula":
            return f"pools of {best['size']} for the formula"
        return "no pooling" if best["size"] == 1 else f"{best['design']} pools of {best['size']}"

    def __repr__(self) -> str:
        return f"<Plan: {len(self)} options, best with {self._choice()}>"


def plan(
    source: Model | str | PooledData | Fit | GamFit,
    *,
    budget: float,
    assay_cost: float,
    specimen_cost: float,
    sizes: int | Iterable[int] = (1, 2, 3, 4, 6, 8, 12),
    designs: str | Iterable[str] = DESIGNS,
    effect: Mapping[str, float] | None = None,
    strata: str | Sequence[str] | None = None,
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
    source : GamFit, Model, str, PooledData or Fit
        A pilot, or an assumed model. A `gam`, in any family, is taken for the truth: its means, its
        spread of people and of sites, and its lab's errors and detection limit. The studies have
        people like its own, and are fitted by its formula. A pilot with one covariate supplies its
        fitted curve, its people's covariates, and normal noise of the size that its residuals show.
    budget, assay_cost, specimen_cost : float
        The total to spend, and the cost of one assay and of one person's specimen.
    sizes, designs : one value or a list
        The options to compare. Size 1 is no pooling. An option must buy at least 10 pools. The
        designs are "random", "homogeneous" (sorted by the first curve's covariate, or else by the
        first term's) and, for a `gam`, "formula" (those of `assign_pools`). Left out, it is all
        that the source allows.
    effect : mapping, optional
        One of a `gam`'s `coefficients`, with the ratio to detect, such as ``{"sex[m]": 1.2}``. For
        "gaussian" it is a difference. It takes the place of the pilot's own estimate, and the power
        is the share of studies whose 95% confidence interval excludes no effect.
    strata : str or list of str, optional
        Columns of a `gam`'s formula on which the members of a pool must agree.
    method : str
        How one curve will be analysed.
    assay_cv : float
        The assay's coefficient of variation, such as 0.15. Its error does not average out within
        a pool, so it caps the useful size of one. A pilot is taken to have used the same assay,
        unless it was fitted with an `assay_cv` of its own, which is then the default.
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
    >>> import poolrs
    >>> rng = np.random.default_rng(1)
    >>> pilot = {"age": rng.uniform(20, 80, 200), "sex": rng.choice(["f", "m"], 200)}
    >>> pilot["pcb"] = rng.lognormal(pilot["age"] / 30, 0.5)
    >>> costs = {"budget": 5000, "assay_cost": 80, "specimen_cost": 5}
    >>> fit = poolrs.gam("pcb ~ age + sex", pilot)
    >>> plan(fit, effect={"sex[m]": 1.2}, sizes=[1, 8], n_runs=10, rng=1, **costs)
    <Plan: 4 options, best with pools of 8 for the formula>
    """
    budget = number(budget, "budget", lambda value: value > 0, "a positive number")
    assay = number(assay_cost, "assay_cost", lambda value: value > 0, "a positive number")
    specimen = number(specimen_cost, "specimen_cost", lambda value: value >= 0, "zero or more")
    n_runs, assay_cv = integer(n_runs, "n_runs", 2), check_assay_cv(assay_cv)
    is_gam = isinstance(source, GamFit)
    method = choice(method, "method", ("backfit", "average", "product", "marginal"))
    if is_gam and method != "backfit":
        raise PoolrsError("method is for one curve. A gam is analysed as its pilot was.")
    if not is_gam and (effect is not None or strata is not None):
        raise PoolrsError("effect and strata need a pilot from gam. Fit one, or leave them out.")
    known = GAM_DESIGNS if is_gam else DESIGNS
    checked = listed(
        known if designs is DESIGNS else designs, "designs", lambda it: choice(it, "design", known)
    )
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
    key, runs = draw_key(rng), range(n_runs)
    work: Callable[..., tuple[float, bool]]
    if isinstance(source, GamFit):
        work = gam_pilot(source, effect, assay_cv, strata).one_study
    else:
        model = _curve_model(source, assay_cv)
        work = partial(_one_study, model, method_options(method, None, "epanechnikov"), assay_cv)
    jobs = [(key, run, *cell[:3]) for cell in cells for run in runs]
    found = np.array(run_all(work, jobs, n_jobs, progress)).reshape(len(cells), n_runs, 2)
    errors, power = np.sqrt(found[..., 0]), found[..., 1].mean(axis=1)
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
    if effect is not None:
        inner = (power * n_runs + 2) / (n_runs + 4)  # Agresti and Coull's, so 100% is not certain
        columns += [power, np.sqrt(inner * (1 - inner) / (n_runs + 4))]
    return Plan(dict(zip(_FORMATS, columns, strict=False)))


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


def _one_study(model: Model, options: Options, assay_cv: float, *job: Any) -> tuple[float, bool]:
    key, number, design, size, n_pools = job
    run = Run(key, model, number, size * n_pools)
    x, y = run.people()
    data = run.pooled(x, y, design, size)
    if assay_cv:
        variance = math.log1p(assay_cv**2)
        errors = run.rng(9, size).lognormal(-variance / 2, math.sqrt(variance), data.n_pools)
        data = PooledData(x, data.z * errors[study_of(data).columns.codes], data.pools, n_jobs=1)
    return measure(try_fit(data, options), run.model, x, y)[1], False


def _curve_model(source: Model | str | PooledData | Fit, assay_cv: float) -> Model:
    if not isinstance(source, PooledData | Fit):
        return as_model(source)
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
