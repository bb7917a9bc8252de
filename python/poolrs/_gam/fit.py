"""A fitted additive model."""

import os
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base import pickles
from .._base.crossing import Level
from .._base.errors import warn
from .._base.validation import FloatArray, Seed, check_level, choice, flag, integer, thread_count
from .._inputs.alignment import warn_if_misaligned
from .._report.terms import plot_panels
from .._results.bootstrap import Bootstrap, summarise_resamples
from .._results.coefficients import Coefficient, Coefficients, TermTests
from .._results.interval import Interval
from .._results.resampling import resample
from .._results.table import Table
from .._store import container
from .._tables.study.layout import check_names
from .estimates.comparisons import contrast, group_means, name_contrast
from .estimates.components import find_grouping, level_table, variance_components
from .estimates.diagnostics import influence_of, residuals_of
from .estimates.effects import coefficients_of, tests_of
from .estimates.estimator import Estimator, estimator_for, points_for
from .estimates.grids import grid
from .estimates.limits import Limits
from .estimates.linear import effect_names
from .estimates.points import Points, columns_to_score, crossed, find_all
from .estimates.resampling import resampled_estimates, resamples_at_ends, widened
from .estimates.statistics import Statistic
from .families import SCALES
from .report.panels import check_panels, distribution_panel, residual_panel, term_panels
from .report.summary import summarise
from .saved import FORMAT, pack_solved, unpack_solved
from .scorer import GamScorer, make_scorer
from .solve.solved import Solved
from .source import Source, other_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GamFit:
    """Individuals' means, as `gam` estimated them.

    Wherever a method takes `at`, that is a data frame or a mapping, whose columns are matched by
    name. One value stands for all rows. A column that is left out is averaged over the study's
    people, with their sampling weights, and confidence intervals allow for their being a sample.

    A fit is immutable, serves many threads at once, and pickles. It holds every participant's row.

    Examples
    --------
    >>> import poolrs
    >>> rng = np.random.default_rng(1)
    >>> age, sex = rng.uniform(20, 80, 4000), rng.choice(["f", "m"], 4000)
    >>> level = age / 10 * np.where(sex == "m", 2, 1) * rng.gamma(25, 1 / 25, 4000)
    >>> tube = np.arange(4000) // 2
    >>> study = {"age": age, "sex": sex, "tube": tube, "pcb": (np.bincount(tube, level) / 2)[tube]}
    >>> fit = poolrs.gam("pcb ~ s(age) + sex", study, pool="tube")
    >>> fit.predict({"age": [30, 60], "sex": "f"}).round()
    array([3., 6.])
    >>> fit.contrast({"age": 60}, {"age": 30}).estimate.round(1)
    array([2.])
    >>> fit.means(by="sex")["estimate"].round()
    array([ 5., 10.])
    >>> fit.tests["s(age)"].straight < 0.001
    True
    >>> fit.scorer()({"age": [60], "sex": ["m"]}).round()
    array([12.])
    """

    __slots__ = ("_solved", "_source")
    _solved: Solved
    _source: Source | None

    def __init__(self) -> None:
        raise TypeError("A GamFit comes from poolrs.gam or poolrs.load.")

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._solved.structure.formula.text

    @property
    def family(self) -> str:
        """The family."""
        return self._solved.structure.family.name

    @property
    def variance_power(self) -> float:
        """The power of the mean that a person's variance grows as. 2 is a constant percentage."""
        return self._solved.solution.power

    @property
    def covariate_error(self) -> dict[str, float]:
        """The standard deviation of one reading's error, for the covariate that has one."""
        quadrature = self._solved.data.quadrature
        return {quadrature.name: quadrature.error} if quadrature else {}

    @property
    def assay_cv(self) -> Coefficient | None:
        """The assay's coefficient of variation, with its 95% interval, if it was estimated."""
        error = self._solved.data.assay_error
        return None if error is None else Coefficient(*error[:4])

    @property
    def n_individuals(self) -> int:
        """The number of people."""
        return self._solved.columns.n_people

    @property
    def n_pools(self) -> int:
        """The number of pools."""
        return len(self._solved.columns.labels)

    @property
    def pool_labels(self) -> NDArray[Any]:
        """The distinct labels, sorted. Every per-pool result follows this order."""
        return self._solved.columns.labels

    @property
    def coefficients(self) -> Coefficients:
        """The effects of straight lines and categories: ratios, or differences for "gaussian".

        A line's effect is for a rise of one unit. The effect of a category that also has curves of
        its own is averaged along them. For "binary" they compare the whole study's prevalence.
        """
        return coefficients_of(self._solved)

    @property
    def variance_components(self) -> Coefficients:
        """Each random effect's standard deviation, by what follows its bar, such as "site".

        It is on the scale of the predictor: in the result's units for "gaussian", and otherwise on
        the log scale, where 0.4 means that a typical site is about 1.5 times above or below the
        middle one. The 95% interval is from the profile likelihood.
        """
        return variance_components(self._solved)

    def random_effects(self, term: str | None = None, *, confidence_level: float = 0.95) -> Table:
        """Give the effect of each level of a random effect, such as each site.

        Parameters
        ----------
        term : str, optional
            Its name in `variance_components`. It may be left out if there is only one.
        confidence_level : float
            As for `interval`.

        Returns
        -------
        Table
            The levels, then n_pools, estimate, low, high and standard_error. An estimate is a ratio
            to the middle level, or a difference for "gaussian". A level with few pools is drawn
            toward the middle.
        """
        level = _level(confidence_level, simultaneous=False)
        return level_table(self._solved, find_grouping(self._solved, term), level)

    @property
    def tests(self) -> TermTests:
        """For each term, the p-values for its being absent and for its being straight."""
        return tests_of(self._solved)

    def predict(
        self, at: Any, *, statistic: str = "mean", out_of_bounds: str = "nan"
    ) -> FloatArray:
        """Give the mean for individuals, which for "binary" is the prevalence, or a statistic.

        Parameters
        ----------
        at : data frame or mapping
            The points. A missing value gives NaN.
        statistic : str
            "mean", "geometric_mean", "median", a percentile such as "p95", or the share of people
            above or below a threshold, as in ">0.3". All but the mean assume that people are
            log-normal. Where a column is averaged over, the statistic is that of the whole mixed
            population.
        out_of_bounds : {"nan", "clip", "raise"}
            What to do outside the study's range of a smooth's covariate. Straight lines go on.

        Returns
        -------
        ndarray
        """
        points = points_for(self._solved, at, out_of_bounds)
        return self._of(statistic).predict(points).reshape(points.shape)[()]

    def interval(
        self,
        at: Any = None,
        *,
        statistic: str = "mean",
        confidence_level: float = 0.95,
        simultaneous: bool = False,
    ) -> Interval:
        """Give confidence intervals for the mean, allowing for noise and smoothing bias.

        Where positives or detections are few, they come from the profile likelihood. So they are
        not symmetric, and the lower one can be zero.

        Parameters
        ----------
        at : data frame or mapping, optional
            The points. The default is 101 along the first smooth, for each of its categories.
        statistic : str
            As for `predict`. The intervals allow for having estimated the spread of people.
        confidence_level : float
            The coverage, between 0 and 1.
        simultaneous : bool
            Whether to give a band that holds the mean at all the points at once.

        Returns
        -------
        Interval
        """
        points, level = self._listed(at), _level(confidence_level, simultaneous)
        estimator = self._of(statistic)
        found = estimator.interval(points, level)
        return self._as_interval(estimator.subject, points, found, level)

    def contrast(
        self,
        at: Any,
        reference: Any,
        *,
        statistic: str = "mean",
        scale: str | None = None,
        confidence_level: float = 0.95,
        simultaneous: bool = False,
    ) -> Interval:
        """Compare the mean at some points with the mean at a reference.

        Parameters
        ----------
        at, reference : data frame or mapping
            The points, and one reference for all of them or one for each. Each is read on its own,
            so a column that only `at` names is averaged over in the reference.
        scale : {"ratio", "difference"}, optional
            The default is a ratio, or a difference for "gaussian".
        statistic, confidence_level, simultaneous
            As for `interval`.

        Returns
        -------
        Interval
        """
        solved, estimator = self._solved, self._of(statistic)
        level = _level(confidence_level, simultaneous)
        wanted = solved.family.scale if scale is None else SCALES[choice(scale, "scale", SCALES)]
        points, base = points_for(solved, at), points_for(solved, reference, argument="reference")
        warn_if_misaligned({"at": at, "reference": reference})
        if base.values and (lone := sorted(set(points.values) ^ set(base.values))):
            warn(
                f"Only one of at and reference names {lone[0]}, so the other is averaged over it. "
                f"To compare at the same {lone[0]}, give it in both.",
                UserWarning,
            )
        if points.size == 1 and base.size > 1:
            points = points.take(np.zeros(base.size, dtype=np.int64))._replace(shape=base.shape)
        found = contrast(estimator, points, base, wanted, level)
        return self._as_interval(name_contrast(estimator, base, wanted), points, found, level)

    def means(
        self, by: Any = None, *, statistic: str = "mean", confidence_level: float = 0.95
    ) -> Table:
        """Give the mean in each group of the population that the study samples, with its interval.

        Intervals allow for who happened to be drawn: by cluster, or else by pool. If the pools
        were plainly formed by sorting on a covariate, the people were the draws.

        Parameters
        ----------
        by : str, list or mapping, optional
            Columns of the data, or parts of a date such as "month(date)". A mapping gives the edges
            of bands, as in ``["sex", {"age": [20, 40, 60]}]``. The default is one row for everyone.
            A column that the formula lacks is read from the data now, so a loaded model has none.
            Its groups differ only by their mix of the formula's columns, and there is a warning if
            the pools show more than that.
        statistic, confidence_level
            As for `interval`.

        Returns
        -------
        Table
            The groups, then n_individuals, estimate, low, high and standard_error. These means are
            not adjusted for the groups' other differences. For adjusted means, use `interval`.
        """
        others = partial(other_columns, self._solved, self._source)
        level = _level(confidence_level, simultaneous=False)
        return group_means(self._of(statistic), by, level, others)

    def residuals(self) -> FloatArray:
        """Return each pool's result minus its members' mean fit, in the order of `pool_labels`.

        A censored result is replaced by what the model expects of it. For "binary", the fit is the
        pool's chance of reading positive.
        """
        return residuals_of(self._solved)

    def influence(self) -> Table:
        """Say how much each pool moves the fit.

        Returns
        -------
        Table
            A row for each pool, in the order of `pool_labels`: pool, result, fitted, residual,
            standardised_residual, leverage and change. `change` is the most that leaving the pool
            out would move anyone's estimated mean: as a share of that mean, or for "gaussian" in
            the result's units. It is a first-order figure, at the same smoothing.
        """
        return influence_of(self._solved)

    def bootstrap(
        self,
        at: Any = None,
        *,
        statistic: str = "mean",
        n_resamples: int = 500,
        confidence_level: float = 0.95,
        reselect: bool = False,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit the model to whole pools, or whole clusters, drawn with replacement.

        This shows how the estimate varies. To cover the true mean, use `interval`.
        Inside ``with joblib.parallel_config(backend=...)``, the batches run on that backend.

        Parameters
        ----------
        at, statistic
            As for `interval`. Left-out columns are averaged over the original people.
        reselect : bool
            Whether each resample chooses its own smoothing and variance power.
        n_resamples, confidence_level, rng, n_jobs, progress
            As for `Fit.bootstrap`.

        Returns
        -------
        Bootstrap
        """
        solved, estimator, points = self._solved, self._of(statistic), self._listed(at)
        n_resamples, level = integer(n_resamples, "n_resamples", 2), check_level(confidence_level)
        labels, shown = effect_names(solved), points.decoded(solved.structure)
        distribution, slopes = resample(
            partial(self._resample, estimator.statistic, points, flag(reselect, "reselect")),
            n_resamples,
            n_points=points.size,
            n_others=len(labels),
            rng=rng,
            n_jobs=n_jobs,
            threads=solved.threads if n_jobs is None else thread_count(n_jobs),
            progress=progress,
            together=2 if reselect or solved.structure.groupings else 8,
        )
        estimates = estimator.predict(points)
        if solved.structure.empty is not None:
            distribution, slopes = resamples_at_ends(solved, estimates, distribution, slopes)
        found = summarise_resamples(
            _first(shown, points.size),
            distribution,
            level,
            is_inside=~np.isnan(estimates),
            bandwidths=np.empty((n_resamples, 0)),
            coefficients=dict(zip(labels, slopes.T, strict=True)),
            covariates=tuple(shown),
            subject=estimator.subject,
            remedy="Merging small categories",
            at=shown,
        )
        return found if solved.structure.empty is None else widened(found, estimator, points)

    def scorer(
        self,
        *,
        statistic: str = "mean",
        average_over: str | Sequence[str] = (),
        out_of_bounds: str = "nan",
    ) -> GamScorer:
        """Reduce the model to what scoring needs, with no participant's row.

        Parameters
        ----------
        average_over : str or list of str
            Columns that the scorer averages over, as `predict` does where they are left out. It
            needs all the others, so that a lost column cannot pass unnoticed.
        statistic, out_of_bounds
            As for `predict`.

        Returns
        -------
        GamScorer
        """
        solved, estimator, structure = self._solved, self._of(statistic), self._solved.structure
        averaged = find_all(structure, check_names(average_over, "average_over"), "average_over")
        columns = columns_to_score(structure, averaged)
        coefficients = solved.solution.coefficients
        no_points = crossed(dict.fromkeys(columns, np.empty(0)))
        background = estimator.average(no_points).background(coefficients)
        return make_scorer(
            structure,
            columns,
            background,
            coefficients,
            estimator.given(columns).statistic,
            out_of_bounds,
            solved.n_jobs,
        )

    def summary(self, *, statistic: str = "mean") -> str:
        """Describe the study, the model and what it found, as text to print."""
        return summarise(self._of(statistic))

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        statistic: str = "mean",
        log: bool | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a panel for each term, and one of the residuals. It needs the extra `plot`.

        Parameters
        ----------
        terms : str or list of str, optional
            Only these terms, named as in `tests` or by a column, and no residuals.
        statistic : str
            As for `predict`. The pools are drawn only around a mean.
        log : bool, optional
            Whether means go on a logarithmic axis. By default they do if they span a wide range.
        ax : matplotlib.axes.Axes, optional
            Where to draw a single term. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        estimator = self._of(statistic)
        panels = term_panels(estimator, terms, None if log is None else flag(log, "log"))
        return plot_panels([*panels, *check_panels(estimator)] if terms is None else panels, ax)

    def plot_residuals(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the pools' residuals against their fits. It needs the extra `plot`.

        They are standardised, or for "binary" averaged in bins.
        """
        figure = plot_panels([residual_panel(self._solved)], ax)
        return ax or figure.axes[0]

    def plot_distribution(self, ax: "Axes | None" = None) -> "Axes":
        """Compare the pools with what log-normal people would give. It needs the extra `plot`.

        Where the points leave the line, geometric means and percentiles are in doubt.
        """
        figure = plot_panels([distribution_panel(self._solved)], ax)
        return ax or figure.axes[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solved model to a file that `poolrs.load` opens. The write is atomic.

        The file holds every participant's row. To share only the model, save a `scorer`.
        """
        container.write(path, *pack_solved(self._solved), FORMAT)

    def __reduce__(self) -> tuple[Any, ...]:
        model, arrays = pack_solved(self._solved)
        return pickles.reduced(
            "GamFit", model=container.as_stored(model), arrays=arrays, n_jobs=self._solved.n_jobs
        )

    def __repr__(self) -> str:
        return f"<GamFit: {self.formula}, {self.family}, {self.n_pools:,} pools>"

    def _of(self, statistic: Any) -> Estimator:
        return estimator_for(self._solved, statistic)

    def _listed(self, at: Any) -> Points:
        if at is not None:
            return points_for(self._solved, at)
        structure = self._solved.structure
        return grid(structure, structure.view(structure.leading_term))

    def _as_interval(self, subject: str, points: Points, limits: Limits, level: Level) -> Interval:
        shown = points.decoded(self._solved.structure)
        x, covariate = _first(shown, points.size), next(iter(shown), "")
        return Interval(x, *limits, *level, covariate, shown, subject)

    def _resample(self, statistic: Statistic | None, *arguments: Any) -> FloatArray:
        return resampled_estimates(Estimator(self._solved, statistic), *arguments)


def _level(confidence_level: float, simultaneous: bool) -> Level:
    return Level(check_level(confidence_level), flag(simultaneous, "simultaneous"))


def _first(columns: dict[str, NDArray[Any]], size: int) -> NDArray[Any]:
    return next(iter(columns.values()), np.full(size, np.nan))


def from_solved(solved: Solved, source: Source | None = None) -> GamFit:
    """Wrap a solved model."""
    fit = object.__new__(GamFit)
    fit._solved, fit._source = solved, source
    return fit


def solved_of(fit: GamFit) -> Solved:
    """Unwrap a fit."""
    return fit._solved  # noqa: SLF001


def read_fit(model: Any, arrays: container.Arrays, n_jobs: int | None) -> GamFit:
    """Open what a file or a pickle holds."""
    return from_solved(unpack_solved(model, arrays, n_jobs))


pickles.register("GamFit", read_fit)
