"""New people who are like those of a pilot.

Drawing from a small pilot gives many copies of each person, which designed pools would put together
at no loss. So each number is then moved among its neighbours in rank. The normal scores keep their
covariance, as in Liu and West's (2001) shrinkage, and their means in each category.
"""

from statistics import NormalDist

import numpy as np

from .._base.validation import FloatArray
from .._gam.solve.solved import Solved, remembered

_KEPT = 0.9
"""The correlation of a person's own normal score with their new one, within their categories."""
_SHARES = np.linspace(0.0005, 0.9995, 1000)
_SCORES = np.array([NormalDist().inv_cdf(share) for share in _SHARES])


def draw_people(pilot: Solved, n: int, rng: np.random.Generator) -> dict[str, FloatArray]:
    """Draw the coded columns of `n` people from the population that a pilot stands for."""
    people, structure = pilot.data.people, pilot.structure
    rows = rng.choice(len(people.weights), n, p=people.weights / people.weights.sum())
    values = {name: own[rows] for name, own in people.values.items()}
    if not (names := _personal_numbers(pilot)):
        return values
    orders = [np.lexsort((rng.random(n), values[name])) for name in names]
    scores = np.empty((len(names), n))
    for own, order in zip(scores, orders, strict=True):
        own[order] = np.interp((np.arange(n) + 0.5) / n, _SHARES, _SCORES)
    left = scores.copy()
    for name in (name for name in structure.formula.fixed_columns if name in structure.categorical):
        codes = values[name].astype(np.intp)
        for own in left:
            own -= np.bincount(codes, own)[codes] / np.bincount(codes)[codes]
    scores += (_KEPT - 1) * left + np.sqrt(1 - _KEPT**2) * left[:, rng.permutation(n)]
    for name, own, order in zip(names, scores, orders, strict=True):
        values[name][np.argsort(own)] = values[name][order]
    return values


@remembered
def _personal_numbers(pilot: Solved) -> list[str]:
    """List the numbers that are each person's own, and not those of a site or a whole catch."""
    structure, values = pilot.structure, pilot.data.people.values
    if "size" in pilot.columns.roles:
        return []
    sites = [each.locate(values, len(pilot.data.people.weights)) for each in structure.groupings]

    def is_personal(own: FloatArray) -> bool:
        pairs = (np.unique(np.column_stack([levels, own]), axis=0) for levels in sites)
        return len(np.unique(own)) > 2 and all(len(x) > len(np.unique(x[:, 0])) for x in pairs)

    numbers = (x for x in structure.formula.fixed_columns if x not in structure.categorical)
    return [name for name in numbers if is_personal(values[name])]
