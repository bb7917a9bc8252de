"""What a release leaves behind: its interface, and a pickle of each kind of result.

Run `python tests/released.py NAME` on a release to add the folder tests/saved/NAME. Such a folder
is never rewritten.
"""

import argparse
import dataclasses
import inspect
import json
import pickle
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import poolrs
import poolrs.sklearn
from poolrs import _cli, simulation
from studies import METHODS, make_study, study_for

SAVED = Path(__file__).parent / "saved"
MODULES = (poolrs, poolrs.nhanes, poolrs.simulation, poolrs.sklearn, poolrs.theory)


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
    return value.tolist() if hasattr(value, "tolist") else value


def write_lines(path, entries):
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder, made = SAVED / sys.argv[1], results()
    folder.mkdir()
    write_lines(folder / "interface.json", interface())
    write_lines(folder / "flags.json", flags())
    write_lines(folder / "pickles.json", {name: content(value) for name, value in made.items()})
    for name, value in made.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
