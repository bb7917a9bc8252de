"""A fit, described in words and a short table."""

import itertools

import numpy as np

from .._base.crossing import Level
from .._base.errors import PoolrsError
from .._base.text import (
    HIGH,
    LOW,
    SIDES,
    aligned,
    cells_for,
    decimals_for,
    round_steps,
    show_bandwidth,
    show_range,
    write,
)
from .._base.validation import FloatArray, plural
from .._pooled.study import Study
from .._report.summary import error_facts, lay_out, pools_fact, role_facts, wrap
from .cautions import negative_stretch, poor_stretch, strong_pools
from .curve import CurveEstimate
from .estimate import Estimate
from .options import design_problem

_CRITERIA = {
    "pilot": "the least estimated error",
    "gcv": "generalised cross-validation",
    "pool": "leave-pool-out cross-validation",
    "pseudo": "leave-one-out cross-validation",
    "pseudo-pool": "leave-pool-out cross-validation of pseudo responses",
}
_DESIGNS = {
    "individual": "individual (nobody was pooled)",
    "random": "random (pool mates are no more alike in {} than chance)",
    "homogeneous": "homogeneous (pool mates have nearly the same {})",
    "mixed": "mixed (pools are neither random nor sorted by {})",
}
_PEOPLE_NOTE = "people: how many of the study's people are nearest to that row."


def summarise(fit: Estimate) -> str:
    """Write the text of `Fit.summary`."""
    if isinstance(fit, CurveEstimate):
        table, notes = _curve_table(fit)
        tables = [table, _coefficient_table(fit)]
    else:
        table, notes = _surface_table(fit)
        tables = [table]
    return lay_out(
        f"Mean {fit.study.names.response} by {fit.study.names.covariate}, for individuals",
        [
            *_study_facts(fit.given, is_reweighted=bool(fit.reweighted)),
            *error_facts(fit.error.quadrature if fit.error else None),
            *_method_facts(fit),
        ],
        tables,
        [*notes, *_cautions(fit)],
    )


def _study_facts(study: Study, *, is_reweighted: bool) -> list[tuple[str, str]]:
    ranges = [
        f"{name} from {show_range(*margin.range)}"
        for name, margin in zip(study.names.covariates, study.margins(), strict=True)
    ]
    return [
        ("People", f"{len(study.columns.x):,}, with {', '.join(ranges)}"),
        pools_fact(study.columns),
        ("Design", _DESIGNS[study.design].format(study.names.covariate)),
        *role_facts(study.columns, is_reweighted=is_reweighted),
    ]


def _method_facts(fit: Estimate) -> list[tuple[str, str]]:
    covariate, selection = fit.study.names.covariate, fit.selection
    chosen = (
        " (chosen from the data)" if selection is not None and fit.options.degree is None else ""
    )
    meaning = "standard deviation" if fit.options.kernel == "gaussian" else "half width"
    how = "as given" if selection is None else f"chosen by {_CRITERIA[selection.criterion]}"
    return [
        ("Method", f"{fit.options.method}, {fit.options.kernel} kernel"),
        ("Degree", f"{fit.degree}{chosen}"),
        (
            "Bandwidth",
            f"{show_bandwidth(fit.bandwidth)} ({meaning}, in units of {covariate}), {how}",
        ),
        *_noise_fact(fit),
    ]


def _noise_fact(fit: Estimate) -> list[tuple[str, str]]:
    if fit.noise is None:
        return [("Noise", "taken as constant")] * (fit.options.method == "backfit")
    nodes, logs = map(np.array, fit.noise)
    most, least = (nodes[logs == each].mean() for each in (logs.max(), logs.min()))
    text = (
        f"estimated: people vary {np.exp(np.ptp(logs)):.1f} times as much near "
        f"{fit.study.names.covariate} {most:.3g} as near {least:.3g}, so noisy pools count less"
    )
    return [("Noise", text)]


def _curve_table(fit: CurveEstimate) -> tuple[list[str], list[str]]:
    x = fit.given.columns.x
    points = round_steps(x, fit.study.sample.range)
    # The cautions also look where the people crowd, which can lie between two rows.
    watched = np.union1d(
        points, np.clip(np.quantile(x, np.arange(1, 16) / 16), *fit.study.sample.range)
    )
    columns, rows = {"estimate": fit.evaluate(points)}, np.searchsorted(watched, points)
    cautions = negative_stretch(fit)
    try:
        (low, high, _), is_stretched = fit.limits(watched, Level(0.95, simultaneous=False))
        columns.update(low=low[rows], high=high[rows])
        notes = ["low, high: a 95% confidence interval for that row."]
        cautions += [*poor_stretch(fit, watched, is_stretched), *strong_pools(fit, watched)]
    except PoolrsError as error:
        notes = [f"No interval is shown. {error}"]
    notes.append(_PEOPLE_NOTE)
    if np.isnan(columns["estimate"]).any():
        notes.append("nan: the window holds too little data. Use a larger bandwidth.")
    if terms := fit.study.columns.variables:
        notes.append(
            f"The curve is at the study's mean of {', '.join(term.name for term in terms)}."
        )
    places = decimals_for(np.concatenate(list(columns.values())))
    cells = [
        (fit.study.names.covariate, cells_for(points)),
        *(
            (name, [write(value, places, SIDES.get(name, 0)) for value in values])
            for name, values in columns.items()
        ),
        ("people", _people_nearest(fit.study, [points])),
    ]
    return aligned(cells), notes + cautions


def _surface_table(fit: Estimate) -> tuple[list[str], list[str]]:
    names = fit.study.names.covariates
    levels = np.quantile(
        fit.data.x, [0.25, 0.5, 0.75] if len(names) == 2 else [0.25, 0.75], axis=0, method="nearest"
    )
    points = np.array(list(itertools.product(*map(np.unique, levels.T))))
    columns = [*zip(names, points.T, strict=True), ("estimate", fit.evaluate(points))]
    cells = [
        (name, [write(value, decimals_for(values)) for value in values]) for name, values in columns
    ]
    counts = _people_nearest(fit.study, [np.unique(each) for each in levels.T])
    notes = [
        "The points are at the covariates' quartiles.",
        _PEOPLE_NOTE,
        "Several covariates have no intervals. Use the bootstrap.",
    ]
    return aligned([*cells, ("people", counts)]), notes


def _coefficient_table(fit: CurveEstimate) -> list[str]:
    try:
        coefficients = fit.coefficients
    except PoolrsError as error:
        return [wrap(f"No coefficients are shown. {error}")]
    if coefficients is None:
        return []
    rows = [
        [
            write(value, decimals_for(np.array(row)), side)
            for value, side in zip(row, (0, 0, LOW, HIGH), strict=True)
        ]
        for row in coefficients.values()
    ]
    headings = ("estimate", "std. error", "low", "high")
    references = [
        f"{name} is compared with {level}." for name, level in coefficients.reference_levels.items()
    ]
    return (
        aligned(
            [("term", list(coefficients)), *zip(headings, zip(*rows, strict=True), strict=True)]
        )
        + references
    )


def _cautions(fit: Estimate) -> list[str]:
    covariate, selection = fit.study.names.covariate, fit.selection
    notes = []
    is_surface = fit.data.x.ndim > 1
    if selection is not None and selection.at_edge and is_surface:
        notes.append("A bandwidth is at an end of those that were tried.")
    elif selection is not None and selection.at_edge:
        notes.append(
            "The bandwidth is the largest that was tried: one polynomial fits the whole range."
            if selection.best == selection.bandwidths.max()
            else "The bandwidth is the smallest that was tried: the curve may have finer detail."
        )
    if widened := fit.core.widened() if isinstance(fit, CurveEstimate) else []:
        listed = ", ".join(show_range(low, high) for low, high in widened[:3])
        more = (
            f" and {plural(len(widened) - 3, 'more stretch', 'more stretches')}"
            if len(widened) > 3
            else ""
        )
        notes.append(f"The window was widened where data are sparse: {covariate} {listed}{more}.")
    if problem := design_problem(fit.data, fit.options.method):
        notes.append(f"Warning: {problem}")
    return notes


def _people_nearest(study: Study, steps: list[FloatArray]) -> list[str]:
    """Count the people at each combination of some ascending values of the covariates."""
    edges = [[-np.inf, *(each[:-1] / 2 + each[1:] / 2), np.inf] for each in steps]
    x, sizes = study.columns.x.reshape(-1, len(steps)), study.columns.sizes
    counts = np.histogramdd(x, edges, weights=sizes)[0]
    return [f"{count:,.0f}" for count in counts.ravel()]
