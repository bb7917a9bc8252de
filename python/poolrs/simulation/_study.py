"""Comparing methods, designs and pool sizes by simulation."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.batches import require_memory
from .._base.errors import PoolrsError
from .._base.text import Text, aligned
from .._base.validation import FloatArray, IntArray, Seed, choice, draw_key, integer
from .._local.estimate import Estimate
from .._local.options import Options
from .._results.table import Table
from ._figures import QUARTILES, plot_quartiles
from ._models import MODELS, Model, as_model
from ._runs import DESIGNS, Run, listed, measure, method_options, run_all, try_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALL_METHODS = ("individual", "average", "product", "marginal", "backfit")
_COLUMNS = (
    "model",
    "design",
    "size",
    "method",
    "run",
    "degree",
    "bandwidth",
    "ise",
    "error",
    "n_undefined",
)


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults(Table):
    """A tidy table with a row for each fit, from `run_study`.

    Take a column by name, as in ``results["error"]``, or all of them with `to_frame`.

    - model, design, size, method: what was fitted. "individual" has size 1, and is its own design.
    - run: rows with the same model and run share their people.
    - degree, bandwidth: what the fit used, or NaN if the data supported no fit.
    - ise: the paper's sum of (Y - fit)**2, which includes the noise.
    - error: the mean of (fit - true curve)**2 over the central 95% of people.
    - n_undefined: the people without an estimate, whom both measures leave out.
    """

    _key: int
    _n: int
    _models: Mapping[str, Model]
    _options: Mapping[str, Options]

    def summary(self) -> str:
        """Give the median error and the median ISE of each method, as text to print."""
        cells = list(
            dict.fromkeys(zip(*(self[name].tolist() for name in _COLUMNS[:3]), strict=True))
        )
        labels = [
            (name, [str(cell[place]) for cell in cells]) for place, name in enumerate(_COLUMNS[:3])
        ]
        parts = []
        for column, title in (
            ("error", "Median squared error against the true curve"),
            ("ise", "Median ISE"),
        ):
            medians = [
                (method, [_median(self[column][self._rows(*cell, method)]) for cell in cells])
                for method in self._options
            ]
            parts.append("\n".join([title, *aligned([*labels, *medians])]))
        failed, partial = (
            int(np.isnan(self["ise"]).sum()),
            int(np.count_nonzero(self["n_undefined"])),
        )
        if partial:
            parts.append(
                f"Of {len(self):,} fits, {failed:,} failed and {partial - failed:,} have people "
                "without an "
                "estimate,\nwho are left out of both measures."
            )
        return Text("\n\n".join(parts))

    def plot(self, model: str, size: int) -> "Figure":
        """Draw the fits at the three quartiles of ISE around the true curve, as the paper does.

        There is a row of panels for each design and a column for each method. It needs the extra
        `plot`.
        """
        choice(model, "model", self._models)
        if size not in (
            sizes := sorted(set(self["size"][self["design"] != "individual"].tolist()))
        ):
            raise PoolrsError(f"size={size!r} was not simulated. Choose from {sizes}.")
        fits = {
            design: {
                method: self._quartiles(model, design, size, method) for method in self._options
            }
            for design in DESIGNS
            if design in self["design"]
        }
        title = f"{model}: {self._n:,} people in pools of {size}"
        return plot_quartiles(fits, Run(self._key, self._models[model], 0, 20_000), title)

    def _quartiles(self, model: str, design: str, size: int, method: str) -> list[Estimate | None]:
        cell = ("individual", 1) if method == "individual" else (design, size)
        rows = self._rows(model, *cell, method)
        errors = self["ise"][rows]
        rows = rows[np.argsort(errors)][: np.count_nonzero(~np.isnan(errors))]
        return [
            self._refit(rows[round(level * (len(rows) - 1))]) if len(rows) else None
            for level, _ in QUARTILES.values()
        ]

    def _rows(self, *cell: Any) -> IntArray:
        """Find the rows of one model, design, size and method."""
        wanted = zip(_COLUMNS, cell, strict=False)
        return np.flatnonzero(
            np.logical_and.reduce([self[name] == value for name, value in wanted])
        )

    def _refit(self, row: int) -> Estimate | None:
        model, design, size, method, number = (self[name][row].item() for name in _COLUMNS[:5])
        run = Run(self._key, self._models[model], number, self._n)
        return try_fit(run.pooled(*run.people(), design, size), self._options[method])

    def __repr__(self) -> str:
        return f"<StudyResults: {len(self):,} fits to studies of {self._n:,} people>"


def run_study(
    models: Model | str | Iterable[Model | str] = tuple(MODELS),
    *,
    n: int = 600,
    sizes: int | Iterable[int] = (2, 3, 4, 5, 6),
    designs: str | Iterable[str] = DESIGNS,
    methods: str | Iterable[str] = ALL_METHODS,
    n_runs: int = 500,
    degree: int | None = None,
    kernel: str = "epanechnikov",
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> StudyResults:
    """Simulate studies, and fit every method to every way of pooling them.

    The defaults are the paper's whole simulation, with the default method added. Inside
    ``with joblib.parallel_config(backend=...)``, the runs go to that backend.

    Parameters
    ----------
    models : Model, str or a list of them
        Your own models, or "D1" to "D4".
    n : int
        The number of people in each study.
    sizes, designs, methods : one value or a list
        The pool sizes, designs and methods to cross. "individual" is fitted once, unpooled.
    n_runs : int
        The number of studies drawn from each model.
    degree, kernel
        As for `poolrs.fit`. Every bandwidth is chosen from the data.
    rng, n_jobs, progress
        As for `Fit.bootstrap`.

    Returns
    -------
    StudyResults

    Examples
    --------
    >>> results = run_study("D2", sizes=4, designs="random", n_runs=3, rng=1)
    >>> results.to_frame().groupby("method").error.median().sort_values().index[-1]
    'average'
    """
    checked = listed(models, "models", as_model)
    by_name = {model.name: model for model in checked}
    if len(by_name) < len(checked):
        raise PoolrsError("Two models have the same name. Give each its own, with name=.")
    n, n_runs = integer(n, "n", 10, 10**8), integer(n_runs, "n_runs", 1)
    pool_sizes = listed(sizes, "sizes", lambda size: integer(size, "Each of sizes", 1, n // 3))
    cells = [
        (design, size)
        for design in listed(designs, "designs", lambda design: choice(design, "design", DESIGNS))
        for size in pool_sizes
    ]
    options = {
        each.method: each
        for each in listed(
            methods, "methods", lambda method: method_options(method, degree, kernel)
        )
    }
    require_memory(
        600 * len(checked) * n_runs * len(cells) * len(options), f"{n_runs:,} runs", "Lower n_runs."
    )

    key = draw_key(rng)
    jobs = [
        (Run(key, model, number, n), cells, options)
        for model in checked
        for number in range(n_runs)
    ]
    rows = [row for rows in run_all(_one_run, jobs, n_jobs, progress) for row in rows]
    columns = dict(zip(_COLUMNS, map(np.array, zip(*rows, strict=True)), strict=True))
    return StudyResults(columns, key, n, by_name, options)


def _one_run(
    run: Run, cells: list[tuple[str, int]], options: Mapping[str, Options]
) -> list[tuple[Any, ...]]:
    x, y = run.people()
    rows = []
    for design, size in [("individual", 1), *cells]:
        methods = [
            method for method in options if (method == "individual") == (design == "individual")
        ]
        if not methods:
            continue
        data = run.pooled(x, y, design, size)
        for method in methods:
            fit = try_fit(data, options[method])
            used = (math.nan, math.nan) if fit is None else (fit.degree, fit.bandwidth)
            rows.append(
                (
                    run.model.name,
                    design,
                    size,
                    method,
                    run.number,
                    *used,
                    *measure(fit, run.model, x, y),
                )
            )
    return rows


def _median(values: FloatArray) -> str:
    defined = values[~np.isnan(values)]
    if not len(defined):
        return "failed" if len(values) else ""
    middle = np.median(defined)
    return f"{middle:,.0f}" if 100 <= middle < 1e9 else f"{middle:#.3g}"
