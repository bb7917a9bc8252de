"""Opening a model file of any kind."""

import os
from collections.abc import Callable

from ._base.validation import choice, thread_count
from ._gam.fit import GamFit, read_fit
from ._gam.scorer import GamScorer, read_gam_scorer
from ._local.fit import Fit, from_estimate
from ._local.saved import read_estimate
from ._results.scorer import Scorer, read_scorer
from ._store import container

_READERS: dict[str, Callable[..., Fit | Scorer | GamFit | GamScorer]] = {
    "fit": lambda *content: from_estimate(read_estimate(*content)),
    "scorer": read_scorer,
    "gam": read_fit,
    "gam-scorer": read_gam_scorer,
}


def load(
    path: str | os.PathLike[str], *, n_jobs: int | None = None
) -> Fit | Scorer | GamFit | GamScorer:
    """Open a model that its `save` wrote, in this or any earlier release.

    No code in the file is run. Loading takes at most 100 MB plus 32 times the file's size, plus
    64 bytes for each pool and coefficient of an adjusted fit. Files over 2 GiB are refused.

    Parameters
    ----------
    path : str or path
        The file.
    n_jobs : int, optional
        The most threads that the model uses. The default is every core that the process may use.

    Returns
    -------
    Fit, Scorer, GamFit or GamScorer
        Whichever was saved.

    Examples
    --------
    >>> import poolrs, tempfile
    >>> data = poolrs.PooledData([1, 2, 3, 4, 5, 6], [3, 3, 7, 7, 11, 11], [0, 0, 1, 1, 2, 2])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     poolrs.fit(data, bandwidth=3).save(folder + "/curve.poolrs")
    ...     poolrs.load(folder + "/curve.poolrs")
    <Fit: backfit, degree 1, epanechnikov kernel, bandwidth 3>
    """
    thread_count(n_jobs)
    model, arrays = container.read(path)
    try:
        return _READERS[choice(model["kind"], "kind", _READERS)](model, arrays, n_jobs)
    except KeyError as error:
        raise container.damaged(path, f"{error} is missing") from None
    except (
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        raise container.damaged(path, str(error)) from None
