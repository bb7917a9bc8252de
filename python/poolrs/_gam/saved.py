"""A solved model, to and from a model file. Nothing is fitted again on loading."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.crossing import ClusterLeverages, Component, Individuals, Satterthwaite, Solution
from .._base.validation import FloatArray, flag, number, read_only
from .._latent.quadrature import unpack_quadrature
from .._store.columns import pack_columns, pack_names, unpack_columns
from .._store.container import Arrays
from .families import Lab
from .formula.ranges import find_ranges
from .formula.stored import describe_structure, read_structure
from .solve.data import AssayError, ModelData, Reweighting
from .solve.empty import without_silent_pools
from .solve.solved import Solved

FORMAT = 3
_SCALARS = {"power": "power", "freedom": "df", "spread": "spread", "level": "level"}
"""A file's key for each of these fields of a solution."""


def stored_array(arrays: Arrays, name: str, *shape: int) -> FloatArray:
    """Copy a stored array of finite numbers into its shape."""
    array = arrays[name].astype(np.float64).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError(f"its {name} are not all finite")
    return read_only(array)


def stored_individuals(arrays: Arrays) -> Individuals:
    """Check a stored distribution of people."""
    return Individuals(*stored_array(arrays, "individuals", len(Individuals._fields)).tolist())


def pack_solved(solved: Solved) -> tuple[dict[str, Any], Arrays]:
    """Return the description and the arrays of a fit."""
    solution, (described, arrays) = solved.solution, pack_columns(solved.columns)
    model = {
        "kind": "gam",
        "names": pack_names(solved.columns.names),
        **described,
        **describe_structure(solved.structure),
        **{key: getattr(solution, name) for key, name in _SCALARS.items()},
        **solved.data.lab._asdict(),
        "is_sample": solved.data.is_sample,
    }
    if solved.data.quadrature is not None:
        described, nodes = solved.data.quadrature.pack()
        model.update(described)
        arrays.update(nodes)
    if solved.data.assay_error is not None:
        arrays["estimated assay error"] = np.array(solved.data.assay_error)
    if solution.drifts.size:
        arrays["drifts"] = solution.drifts.ravel()
    if (reweighting := solved.data.reweighting) is not None:
        arrays.update({"weight offsets": reweighting.offsets, "weight gains": reweighting.gains})
        model["weight_edf"] = reweighting.edf
    if solution.individuals is not None:
        arrays["individuals"] = np.array(solution.individuals)
    if solution.components:
        arrays.update(effects=solution.effects, ratios=np.array(solution.ratios))
        arrays["components"] = np.ravel(solution.components)
    if solution.satterthwaite is not None:
        arrays.update(_pack_satterthwaite(solution.satterthwaite))
    if solution.unsettled:
        model["unsettled"] = solution.unsettled
    for name in ("coefficients", "covariance", "p_values"):
        arrays[name] = getattr(solution, name).ravel()
    if solution.cautious_priors is not None:
        model["has_profile"] = True
        for place, covariance in enumerate(solution.cautious_priors):
            arrays[f"cautious prior {place}"] = covariance.ravel()
    arrays["flexibility"] = solution.edf
    for place, (mean, factor) in enumerate(
        zip(solution.prior_means, solution.prior_factors, strict=True)
    ):
        arrays.update({f"prior mean {place}": mean, f"prior factor {place}": factor.ravel()})
    return model, arrays


def unpack_solved(model: Any, arrays: Arrays, n_jobs: int | None) -> Solved:
    """Check what a file or a pickle holds."""
    structure, columns = read_structure(model), unpack_columns(model, arrays)
    stored = {each.name: each.levels for each in columns.variables}
    if stored != {name: extent.levels for name, extent in structure.extents.items()}:
        raise ValueError("its columns are not those of its formula")
    size = structure.starts[-1]
    individuals = stored_individuals(arrays) if structure.family.is_lognormal else None
    quadrature = unpack_quadrature(model, arrays, columns)
    curves = [
        block.size // block.copies
        for block in structure.blocks
        if block.axes
        for _ in range(block.copies)
    ]
    n_random, n_levels = len(structure.groupings), sum(len(it.levels) for it in structure.groupings)
    arrays = dict.fromkeys(("effects", "ratios", "components"), np.empty(0)) | arrays
    components = arrays["components"].astype(np.float64).reshape(n_random, len(Component._fields))
    solution = Solution(
        coefficients=stored_array(arrays, "coefficients", size),
        prior_means=[
            stored_array(arrays, f"prior mean {place}", nodes) for place, nodes in enumerate(curves)
        ],
        prior_factors=[
            stored_array(arrays, f"prior factor {place}", nodes, -1)
            for place, nodes in enumerate(curves)
        ],
        cautious_priors=[
            stored_array(arrays, f"cautious prior {place}", nodes, nodes)
            for place, nodes in enumerate(curves)
        ]
        if flag(model.get("has_profile", False), "has_profile")
        else None,
        covariance=stored_array(
            arrays, "covariance", *[size + 2 * bool(individuals) + 2 * n_random] * 2
        ),
        satterthwaite=_unpack_satterthwaite(arrays, size) if "df root" in arrays else None,
        unsettled=float(model.get("unsettled", 0)),
        individuals=individuals,
        effects=stored_array(arrays, "effects", n_levels),
        ratios=stored_array(arrays, "ratios", n_random).tolist(),
        components=[Component(*each) for each in components.tolist()],
        drifts=stored_array(arrays, "drifts", size, -1)
        if "drifts" in arrays
        else np.empty((size, 0)),
        edf=stored_array(arrays, "flexibility", len(structure.blocks)),
        p_values=arrays["p_values"].astype(np.float64).reshape(len(structure.hypotheses)),
        **{
            name: number(model[key], key, lambda value: value >= 0, "zero or more")
            for key, name in _SCALARS.items()
        },
    )
    lab = Lab(**{name: model[name] for name in Lab._fields if name in model})
    data = ModelData(
        columns,
        structure.family.check_lab(lab),
        quadrature,
        flag(model.get("is_sample", False), "is_sample"),
    )
    if "estimated assay error" in arrays:
        error = stored_array(arrays, "estimated assay error", len(AssayError._fields))
        data = replace(data, assay_error=AssayError(*error.tolist()))
    if "weight offsets" in arrays:
        offsets = stored_array(arrays, "weight offsets", len(data.rows.z))
        gains = stored_array(arrays, "weight gains", -1)[: solution.drifts.shape[1]]
        edf = number(model["weight_edf"], "weight_edf", np.isfinite, "a number")
        data = replace(data, reweighting=Reweighting(offsets, gains, edf))
    if "ranges" not in model:  # format 2
        people = {each.name: each.values for each in data.informing()}
        structure = replace(
            structure,
            ranges=find_ranges(structure.formula.terms, structure.categorical, people),
            codes={each.name: each.codes for each in columns.variables if each.codes},
        )
    return Solved(without_silent_pools(structure, data), structure, solution, n_jobs)


def _pack_satterthwaite(own: Satterthwaite) -> Arrays:
    arrays = {"df root": own.root, "df sensitivities": np.array(own.sensitivities)}
    if own.clusters is not None:
        arrays.update((f"df {name}", each) for name, each in own.clusters._asdict().items())
    return {name: np.ravel(each).astype(np.float64) for name, each in arrays.items()}


def _unpack_satterthwaite(arrays: Arrays, size: int) -> Satterthwaite:
    root, clusters = stored_array(arrays, "df root", size, -1), None
    rank = root.shape[1]
    if "df owners" in arrays:
        owners = stored_array(arrays, "df owners", -1).astype(np.uint32).tolist()
        clusters = ClusterLeverages(
            stored_array(arrays, "df directions", rank, len(owners)),
            owners,
            stored_array(arrays, "df rest", rank, rank),
            stored_array(arrays, "df rest_df", 1).item(),
        )
    return Satterthwaite(
        root, clusters, list(stored_array(arrays, "df sensitivities", -1, rank, rank))
    )
