"""What a release leaves behind: its interface, and a pickle and file of each kind of result.

Run `python tests/released.py NAME` on a release to add the folder tests/saved/NAME. Such a folder
is never rewritten.
"""

import argparse
import dataclasses
import inspect
import json
import pickle
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import poolrs
import poolrs.sklearn
from gam_studies import AMOUNTS, make_fit, make_frame
from poolrs import _cli, simulation
from studies import METHODS, make_study, study_for

SAVED = Path(__file__).parent / "saved"
MODULES = (poolrs, poolrs.nhanes, poolrs.simulation, poolrs.sklearn, poolrs.theory)
POINTS = {
    "age": [30.0, 50.0, 70.0],
    "sex": ["f", "m", "f"],
    "bmi": [22.0, 25.0, 28.0],
    "dose": [0.5, 1.0, 1.5],
    "region": [1, 2, 3],
}


def arguments(function):
    """Each argument's name, kind and default, in order."""
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def members(kind):
    """The public members that poolrs gives a class, with the arguments of the callable ones."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("poolrs")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    called = {"__call__"} if dataclasses.is_dataclass(kind) else {"__call__", "__init__"}
    if kind is simulation.Model:  # the one record that users make themselves
        called.add("__init__")
    for name in sorted(names):
        if name in called or not name.startswith(("_", "set_")):
            member = getattr(kind, name, None)
            is_function = inspect.isfunction(member) or inspect.ismethod(member)
            yield name, arguments(member) if is_function else None


def interface():
    """Every public name, with its arguments if it takes any."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                found.update((f"{path}.{member}", listed) for member, listed in members(value))
    return found


def flags():
    """Every command's flags and positional arguments."""
    (commands,) = (
        action
        for action in _cli._parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    found = {}
    for command, parser in commands.choices.items():
        positional = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"#{positional.index(action)}"]:
                found[f"{command} {flag}"] = {
                    "required": action.required,
                    "nargs": action.nargs,
                    "default": repr(action.default),
                    "choices": action.choices and list(action.choices),
                }
    return found


def mixed_sizes():
    """Pools of six beside single specimens, with an assay error of a fifth."""
    rng, pool = np.random.default_rng(6), np.append(np.arange(240) // 6, np.arange(40, 80))
    age = rng.uniform(20, 80, 280)
    means = np.bincount(pool, rng.lognormal(age / 50, 0.3)) / np.bincount(pool)
    return {"age": age, "pool": pool, "z": (means * rng.lognormal(0, 0.2, 80))[pool]}


def additive_fits():
    """Every family, kind of term and option of `gam`."""
    frame, rng = make_frame(3, 120, size=2, amounts=True), np.random.default_rng(4)
    low, high = frame.z.quantile([0.2, 0.9]).round(2)
    frame = frame.assign(
        cell=[f"<{low}" if z < low else f">{high}" if z > high else str(z) for z in frame.z],
        floored=frame.z.clip(low),
        flag=frame.z < low,
        positive=(rng.random(60) < 0.2 + frame.groupby("pool").age.mean() / 160)[
            frame.pool
        ].values.astype(int),
        heads=rng.integers(1, 4, 120),
        again=frame.age + rng.normal(0, 4, 120),
        uneven=rng.lognormal(0, 0.5, 120),
        date=(19_000 + rng.integers(0, 1095, 120)).astype("datetime64[D]"),
        lake=frame.plate // 3,
    )
    frame["rare"] = frame.positive * (frame.lake > 0)
    frame["sited"] = frame.z * np.exp(frame.lake / 2 + np.sin(2 * frame.plate) / 2)
    terms = {
        "constant": "1",
        "lines": "dose + log(bmi) + sex + C(region)",
        "smooth": "s(age)",
        "by-category": "s(age, by=sex)",
        "by-number": "s(age, by=dose)",
        "surface": "s(age, bmi)",
        "surface-by": "s(age, bmi, by=sex)",
        "interaction": 'C(sex, ref="m")*dose + offset(log(bmi))',
        "dates": "age + date + s(day_of_year(date), period=365.25)",
    }

    def fit(formula, **options):
        return poolrs.gam(formula, frame, pool="pool", **options)

    return {
        **{name: make_fit(right, frame) for name, right in terms.items()},
        "gaussian": make_fit("s(age) + sex + dose", frame, "gaussian"),
        "gaussian-by": make_fit("s(age, by=sex)", frame, "gaussian", cluster="plate", **AMOUNTS),
        "amounts": make_fit(frame=frame, **AMOUNTS),
        "clusters": make_fit(frame=frame, cluster="plate"),
        "head-counts": make_fit(frame=frame, size="heads"),
        "censored": fit("cell ~ s(age) + sex", assay_cv=0.1),
        "flagged": fit("floored ~ age + sex", below_limit="flag"),
        "error": make_fit(frame=frame, covariate_error={"age": 4.0}),
        "error-repeats": make_fit(frame=frame, covariate_error={"age": ["again"]}),
        "binary": fit("positive ~ s(age) + sex", family="binary"),
        "binary-imperfect": fit(
            "positive ~ age", family="binary", sensitivity=0.95, specificity=0.98, size="heads"
        ),
        "random": fit("sited ~ s(age) + (1 | lake/plate)"),
        "binary-random": fit("rare ~ age + (1 | plate)", family="binary"),
        "empty-group": fit("rare ~ age + C(lake)", family="binary"),
        "uneven-weights": make_fit("age + sex", frame, weight="uneven"),
        "estimated-assay": poolrs.gam("z ~ age", mixed_sizes(), pool="pool", assay_cv="estimate"),
    }


def additive_results():
    fits = additive_fits()
    fit, frame = fits["amounts"], make_frame(3, 120, size=2)
    frame = frame.assign(none=0.0, positive=frame.z > frame.z.median())
    return {
        # A fitted surface with `by` takes 3 MB, so its scorer stands for it.
        **{f"gam-{name}": each for name, each in fits.items() if name != "surface-by"},
        **{
            f"gam-scorer-{name}": fits[name].scorer()
            for name in ("lines", "by-number", "surface-by", "gaussian", "binary", "error")
        },
        "gam-scorer-percentile": fits["censored"].scorer(statistic="p95", out_of_bounds="clip"),
        "gam-scorer-averaged": fit.scorer(average_over="sex"),
        "gam-scorer-averaged-median": fit.scorer(statistic="median", average_over="age"),
        "gam-scorer-averaged-binary": fits["binary"].scorer(average_over="sex"),
        "gam-scorer-random": fits["random"].scorer(average_over=["lake", "plate"]),
        "gam-scorer-uneven-weights": fits["uneven-weights"].scorer(statistic="p95"),
        "gam-each": poolrs.gam_each("~ age + sex", frame, pool="pool", responses=["z", "none"]),
        "gam-comparison": poolrs.compare({name: fits[name] for name in ("lines", "smooth")}),
        "gam-variance-components": fits["random"].variance_components,
        "prevalence": poolrs.prevalence(frame, result="positive", pool="pool", by="plate"),
        "precision": poolrs.precision("s(age) + sex", frame, pool="pool"),
        "gam-coefficients": fits["lines"].coefficients,
        "gam-tests": fit.tests,
        "gam-test": fit.tests["s(age)"],
        "gam-interval": fit.interval(POINTS, simultaneous=True),
        "gam-contrast": fit.contrast({"sex": "m"}, {"sex": "f"}),
        "gam-bootstrap": fit.bootstrap(POINTS, n_resamples=5, rng=0),
        "gam-means": fit.means("sex"),
        "gam-summary": fit.summary(),
    }


def results():
    """One of each kind of result."""
    study, rng = make_study(0, 60, sizes=(2, 3), amounts=True), np.random.default_rng(1)
    study["pools"] = [f"tube {pool}" for pool in study["pools"]]
    adjust = {"bmi": rng.normal(25, 3, 60), "sex": rng.choice(["f", "m"], 60)}
    data = poolrs.PooledData(**study, adjust=adjust)
    adjusted = poolrs.fit(data)
    plain = make_study(2, 60)
    x = {"age": plain["x"], "bmi": adjust["bmi"], "income": rng.normal(size=60)}
    two = poolrs.PooledData({name: x[name] for name in ("age", "bmi")}, plain["z"], plain["pools"])
    three = poolrs.PooledData(x, plain["z"], plain["pools"])
    surface = poolrs.fit(two)
    skewed = make_frame(5, 240, size=2, eta=lambda people: people.age / 15)
    positive = poolrs.PooledData(skewed.age, skewed.z, skewed.pool)
    return {
        "data": data,
        "data-two-covariates": two,
        **{
            f"fit-{method}": poolrs.fit(
                poolrs.PooledData(**study_for(method, 0, 60)), method=method
            )
            for method in METHODS
        },
        "fit-adjusted": adjusted,
        "fit-given-bandwidth": poolrs.fit(data, bandwidth=1.5, kernel="tricube", n_jobs=1),
        "fit-two-covariates": surface,
        "fit-three-covariates": poolrs.fit(three, method="marginal", bandwidth=[3, 12, 4]),
        **{
            f"fit-noise-{noise}": poolrs.fit(positive, noise=noise)
            for noise in ("constant", "estimated")
        },
        "fit-error": poolrs.fit(poolrs.PooledData(**make_study(2, 120)), covariate_error=0.2),
        "fit-uneven-weights": poolrs.fit(
            poolrs.PooledData(skewed.age, skewed.z, skewed.pool, weights=skewed.bmi**3)
        ),
        **additive_results(),
        "coefficients": adjusted.coefficients,
        "coefficient": adjusted.coefficients["bmi"],
        "cross-validation": adjusted.cross_validation,
        "cross-validation-two-covariates": surface.cross_validation,
        "scorer": adjusted.scorer(tolerance=1e-3, out_of_bounds="clip"),
        "interval": adjusted.interval([-1, 0, 1], simultaneous=True),
        "bootstrap": adjusted.bootstrap([-1, 0, 1], n_resamples=5, rng=0),
        "regressor": poolrs.sklearn.PooledRegressor(degree=2).fit(*plain.values()),
        "summary": adjusted.summary(),
        "error": poolrs.PoolrsError("Bad input."),
        "model": simulation.D2,
        "study": simulation.run_study("D2", n=60, sizes=2, methods="backfit", n_runs=2, rng=0),
        "plan": simulation.plan(
            "D2", budget=60, assay_cost=1, specimen_cost=0, sizes=[2], n_runs=2, rng=0
        ),
    }


def content(value):
    """All that a result says, as plain values. It leaves out what is computed by request."""

    def attributes(names):
        return {name: content(getattr(value, name)) for name in names.split()}

    if isinstance(value, poolrs.PooledData):
        return attributes("x z pools volumes weights design")
    if isinstance(value, poolrs.Fit):
        return {
            **attributes("data method degree kernel bandwidth cross_validation"),
            "curve": content(value.predict(value.data.x)),
            "residuals": content(value.residuals()),
            "slopes": {name: row.estimate for name, row in (value.coefficients or {}).items()},
        }
    if isinstance(value, poolrs.GamFit):
        spread = ["geometric_mean", "p95"] if value.family == "concentration" else []
        at = {name: column for name, column in POINTS.items() if name in value.formula}
        return {
            **attributes("formula family n_individuals n_pools pool_labels variance_power"),
            **attributes("covariate_error coefficients tests"),
            **{name: content(value.predict(at, statistic=name)) for name in ["mean", *spread]},
            "interval": content(value.interval(at)),
            "overall": content(value.means()["estimate"]),
            "residuals": content(value.residuals()[:5]),
            **{
                name: content([row, value.random_effects(name)])
                for name, row in value.variance_components.items()
            },
            **(attributes("assay_cv") if value.assay_cv else {}),
        }
    if isinstance(value, poolrs.GamFits):
        return [content(dict(value)), attributes("failures notes")]
    if isinstance(value, poolrs.GamScorer):
        points = {name: POINTS[name] for name in value.columns}
        return [attributes("columns statistic"), content(value(points))]
    if isinstance(value, poolrs.TermTest):
        return attributes("flexibility absent straight")
    if isinstance(value, poolrs.Table):
        return content(dict(value.to_frame()))
    if isinstance(value, poolrs.Scorer):
        return [repr(value), value.max_error, content(value(np.linspace(-3, 3, 13)))]
    if isinstance(value, poolrs.CrossValidation):
        return attributes("bandwidths scores best degree criterion")
    if isinstance(value, poolrs.Interval):
        return [attributes("confidence_level simultaneous"), content(dict(value.to_frame()))]
    if isinstance(value, poolrs.Bootstrap):
        names = "distribution bandwidths coefficients confidence_level"
        return [attributes(names), content(dict(value.to_frame()))]
    if isinstance(value, poolrs.sklearn.PooledRegressor):
        return [attributes("degree fit_"), content(value.predict([-1, 0, 9]))]
    if isinstance(value, simulation.Model):
        return content(value.sample(3, rng=0))
    if isinstance(value, Mapping | simulation.StudyResults | simulation.Plan):
        return {name: content(value[name]) for name in value.keys()}  # noqa: SIM118
    if isinstance(value, list | tuple):
        return [content(part) for part in value]
    if isinstance(value, Exception):
        return repr(value)
    if hasattr(value, "tolist"):
        return content(value.tolist())
    return "no value" if isinstance(value, float) and np.isnan(value) else value


def options(value):
    """What a `Fit` says of the options that the first release lacked."""
    return {name: content(getattr(value, name)) for name in ("noise", "covariate_error")}


def write_lines(path, entries):
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the studies are small, and one analyte is meant to fail
    folder, made = SAVED / sys.argv[1], results()
    folder.mkdir()
    write_lines(folder / "interface.json", interface())
    write_lines(folder / "flags.json", flags())
    write_lines(folder / "pickles.json", {name: content(value) for name, value in made.items()})
    fits = {name: value for name, value in made.items() if isinstance(value, poolrs.Fit)}
    write_lines(folder / "options.json", {name: options(value) for name, value in fits.items()})
    for name, value in made.items():
        if name != "gam-surface":  # 1 MB, and the same bytes as its file
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
        if hasattr(value, "save"):
            value.save(folder / f"{name}.poolrs")
