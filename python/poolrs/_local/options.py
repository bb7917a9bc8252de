"""The options of a fit, checked against each other and against the data."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .._base.crossing import Search, Settings
from .._base.errors import DesignWarning, PoolrsError, warn
from .._base.kernels import KERNELS
from .._base.records import Record
from .._base.validation import choice, integer, number, plural
from .._inputs.amounts import warn_of_slight_shares
from .._pooled.coding import refuse_collinear_covariates
from .._pooled.data import PooledData, study_of

MAX_DEGREE = 5

# Each method's criteria, with its default first.
CRITERIA = {
    "backfit": ("pilot", "gcv"),
    "individual": ("pseudo", "pool", "pseudo-pool"),
    "average": ("pool",),
    "product": ("pool",),
    "marginal": ("pseudo", "pool", "pseudo-pool"),
}
METHODS = tuple(CRITERIA)


@dataclass(frozen=True)
class Options(Record):
    """Checked options. `degree` is None while it is still to be chosen from the data."""

    method: str
    degree: int | None
    kernel: str
    criterion: str
    trim: float
    product_scaling: str
    noise: str | None = None
    """None while it depends on whether the bandwidth is chosen."""

    def settings(self, degree: int) -> Settings:
        """Put the estimator in the form that the core takes."""
        return Settings(self.method, self.product_scaling, degree, self.kernel)

    def search(self) -> Search:
        """Put the rule for choosing a bandwidth in the form that the core takes."""
        return Search(self.criterion, self.trim, choose_degree=self.degree is None)


def check_options(
    data: PooledData,
    method: str,
    degree: int | None,
    kernel: str,
    criterion: str | None,
    trim: float,
    product_scaling: str,
    noise: str | None = None,
) -> Options:
    """Check the options that `fit` and `cross_validate` share, and fill in their defaults."""
    method = choice(method, "method", METHODS)
    if not isinstance(data, PooledData):
        raise PoolrsError(
            f"data must be a PooledData, not a {type(data).__name__}. Make one with "
            "PooledData(x, z, pools), PooledData.from_frame or read_table."
        )
    valid = CRITERIA[method]
    if data.x.ndim > 1:
        degree = 1 if degree is None else integer(degree, "With several covariates, degree", 0, 1)
        valid = ("gcv",) if method == "backfit" else valid
    if criterion is None:
        criterion = valid[0]
    elif not isinstance(criterion, str) or criterion not in valid:
        raise PoolrsError(
            f"criterion={criterion!r:.60} is not one that method={method!r} takes here. "
            f"Choose from {', '.join(map(repr, valid))}."
        )
    if degree is not None:
        degree = integer(degree, "degree", 0, MAX_DEGREE)
    noise = noise if noise is None else choice(noise, "noise", ("estimated", "constant"))
    if method != "backfit" or data.x.ndim > 1:
        if noise == "estimated":
            raise PoolrsError(
                "noise='estimated' needs method='backfit' and one covariate. Leave it out, or use "
                "poolrs.gam for several covariates."
            )
        noise = "constant"
    return Options(
        method,
        1 if degree is None and method != "backfit" else degree,
        choice(kernel, "kernel", KERNELS),
        criterion,
        number(trim, "trim", lambda value: 0 <= value < 0.5, "at least 0 and below 0.5"),
        choice(product_scaling, "product_scaling", ("unit-free", "paper")),
        noise,
    )


def check_data(data: PooledData, options: Options, *, selecting: bool) -> None:
    """Refuse data that cannot support the fit. `selecting` means that a bandwidth is scored."""
    study = study_of(data)
    sample, margins, columns = study.sample, study.margins(), study.columns
    covariate = columns.names.covariate
    if options.method == "individual" and sample.largest_pool > 1:
        sizes = data.pool_sizes
        raise PoolrsError(
            f"method='individual' needs pools of one, but {columns.pool_name(int(sizes.argmax()))} "
            f"has {sizes.max()} people. Use the default method, 'backfit', for pooled results."
        )
    if columns.variables and options.method != "backfit":
        raise PoolrsError(
            f"method={options.method!r} cannot adjust for other columns. Use the default, "
            "method='backfit'."
        )
    if options.method == "backfit" and len(margins) > 2:
        raise PoolrsError(
            f"The default method takes at most 2 covariates, but there are {len(margins)}. "
            "Use one and adjust for the others, or one of the paper's methods."
        )
    for name, margin in zip(columns.names.covariates, margins, strict=True):
        if margin.n_values == 1:
            raise PoolrsError(
                f"{name} is constant ({margin.range[0]:g} for everyone), so there is no curve to "
                "fit. Use a covariate that varies."
            )
    degree = 1 if options.degree is None else options.degree
    needed = degree * len(margins) + 1 + selecting
    if sample.n_pools < needed:
        raise PoolrsError(
            f"Too few pools: degree={degree} needs at least {needed}"
            f"{' when the bandwidth is chosen from the data' if selecting else ''}, but the data "
            f"have {plural(sample.n_pools, 'pool')}. Add pools, or use a lower degree."
        )
    if sample.n_values <= degree:
        raise PoolrsError(
            f"degree={degree} needs at least {degree + 1} distinct values of {covariate}, but "
            f"there are {sample.n_values}. Use a lower degree."
        )
    if degree:
        refuse_collinear_covariates(columns)
    study.coding.check_identified(columns)


def design_problem(data: PooledData, method: str) -> str | None:
    """Say why a method is not valid for the way that the pools were formed, if it is not."""
    valid_for = {"average": "homogeneous", "marginal": "random"}.get(method)
    if valid_for is None or data.design in ("individual", valid_for):
        return None
    among_papers = {"random": "marginal", "homogeneous": "average", "mixed": "product"}
    return (
        f"method={method!r} is valid only for {valid_for} pools, but these look {data.design}, so "
        "its curve is biased however much data there is. Use the default, method='backfit', or "
        f"{among_papers[data.design]!r} among the paper's methods."
    )


def warn_of_design(data: PooledData, method: str) -> None:
    """Warn if a method is not valid for the way that the pools were formed."""
    if problem := design_problem(data, method):
        warn(problem, DesignWarning)
    if method == "marginal":
        warn_of_slight_shares(study_of(data).columns)


def check_bandwidth(
    bandwidth: object, data: PooledData, expected: str = 'a positive number, or "cv"'
) -> Any:
    """Check one bandwidth. For several covariates it becomes a tuple, with a number for each."""
    count = len(study_of(data).names.covariates)
    is_list = isinstance(bandwidth, list | tuple) or (
        isinstance(bandwidth, np.ndarray) and bandwidth.ndim > 0
    )
    parts = list(cast(Any, bandwidth)) if is_list else [bandwidth] * count
    if len(parts) != count:
        raise PoolrsError(
            f"bandwidth has {plural(len(parts), 'value')}, but x has {plural(count, 'column')}. "
            "Give one for each."
        )
    checked = tuple(number(part, "bandwidth", lambda value: value > 0, expected) for part in parts)
    return checked if count > 1 else checked[0]
