"""Several fits in one figure."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import flag
from .._report.curves import Curve, plot_curves
from .fit import Fit, estimate_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_fits(
    fits: Iterable[Fit] | Mapping[str, Fit], ax: "Axes | None" = None, *, intervals: bool = False
) -> "Axes":
    """Draw several fitted curves together, to compare methods, bandwidths or groups.

    Needs the ``plot`` extra.

    Parameters
    ----------
    fits : iterable of Fit, or mapping from str to Fit
        The keys of a mapping label the curves. Otherwise each is labelled by its method. The
        pools are drawn too if every fit is of the same `PooledData`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    intervals : bool
        Whether to shade each curve's 95% pointwise interval.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import poolrs
    >>> x = np.linspace(0, 3, 200)
    >>> data = poolrs.pool(x, np.sin(x), size=2)
    >>> fits = [poolrs.fit(data, method=name, bandwidth=0.5) for name in ("average", "product")]
    >>> [line.get_label() for line in plot_fits(fits).lines[:2]]
    ['average', 'product']
    """
    labelled = _labelled(fits)
    curves = []
    for label, fit in labelled:
        x = np.linspace(fit.data.x.min(), fit.data.x.max(), 201)
        curve = Curve(label, x, fit.predict(x))
        if flag(intervals, "intervals"):
            limits = fit.interval(x)
            curve = curve._replace(limits=(limits.low, limits.high))
        curves.append(curve)
    first, *_ = estimates = [estimate_of(fit) for _, fit in labelled]
    is_shared = all(each.data is first.data for each in estimates)
    study = (first.study.columns, first.adjusted_results()) if is_shared else None
    return plot_curves(curves, [each.study.names for each in estimates], study, ax)


def _labelled(fits: Iterable[Fit] | Mapping[str, Fit]) -> list[tuple[str, Fit]]:
    given = fits.values() if isinstance(fits, Mapping) else fits
    listed = list(given) if isinstance(given, Iterable) else []
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise PoolrsError("fits must be a list of one or more fits, or a dict of them by label.")
    if any(fit.data.x.ndim > 1 for fit in listed):
        raise PoolrsError("plot_fits compares fits to one covariate. Use each fit's own plot.")
    if isinstance(fits, Mapping):
        return list(zip(map(str, fits), listed, strict=True))
    methods = Counter(fit.method for fit in listed)
    details = ", degree {0.degree}, bandwidth {0.bandwidth:.3g}"
    return [(fit.method + details.format(fit) * (methods[fit.method] > 1), fit) for fit in listed]
