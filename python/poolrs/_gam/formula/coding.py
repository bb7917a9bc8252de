"""Treatment coding, which keeps the columns that have a flat prior at full rank.

The indicators of a category span the constant and its *contrasts*: the indicators of all but the
reference level. So a product with k categories spans 2^k *atoms*, one for each subset of them, in
which that subset enters by its contrasts. Each atom goes to one term. A term that gets two atoms
that differ by one category joins them again, and then has a coefficient for each of its levels.
This is the rule that patsy's manual describes, and it agrees with R wherever R has full rank.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._base.crossing import Category
from ..._base.rank import dependent_columns
from ..._base.validation import FloatArray, IntArray
from .covariates import Covariate
from .terms import Categorical, Piece, Term


class Coded(NamedTuple):
    """A piece, with its place in the model."""

    piece: Piece
    owner: Term | None
    """None for the intercept, and for a line that several smooths share."""
    full: frozenset[Covariate] = frozenset()
    """The categories that have a column for their reference level too."""


def code(terms: Sequence[Term], categorical: Categorical) -> list[Coded]:
    """Share the pieces out. One that several terms need belongs to the simplest."""
    terms = sorted(terms, key=lambda term: (len(term.margins), term.is_smooth))
    spans = [(piece, term) for term in terms for piece in term.null_space(categorical)]
    owners: dict[Piece, Term | None] = {Piece(): None}
    for piece, term in spans:
        owners.setdefault(piece, term)
    for piece, term in spans:
        for atom in _atoms(piece):
            # If one smooth held a line for all, the others would not test what they hold.
            users = {other: user for other, user in spans if atom in _atoms(other)}
            is_shared = len(users) > 1 and any(user.is_smooth for user in users.values())
            owners.setdefault(atom, None if is_shared else term)
    flat = [Coded(atom, None) for atom, owner in owners.items() if owner is None]
    for term in terms:
        own = (atom for piece, user in spans if user == term for atom in _atoms(piece))
        flat += _joined(Coded(atom, term) for atom in dict.fromkeys(own) if owners[atom] == term)
    others: dict[Piece, Term] = {}
    for term in terms:
        for piece in term.penalised(categorical):
            others.setdefault(piece, term)
    penalised = [Coded(piece, term, piece.categories) for piece, term in others.items()]
    return flat + sorted(penalised, key=lambda each: each.piece.prior == "known")


def _subsets(margins: frozenset[Covariate]) -> Iterator[frozenset[Covariate]]:
    for size in range(len(margins) + 1):
        yield from map(frozenset, combinations(sorted(margins), size))


@lru_cache(maxsize=1024)
def _atoms(piece: Piece) -> tuple[Piece, ...]:
    return tuple(piece._replace(categories=some) for some in _subsets(piece.categories))


def _joined(atoms: Iterable[Coded]) -> list[Coded]:
    joined: list[Coded] = []
    for coded in atoms:
        while smaller := next((each for each in joined if _lacks_one(each, coded)), None):
            joined.remove(smaller)
            coded = coded._replace(
                full=coded.full | (coded.piece.categories - smaller.piece.categories)
            )
        joined.append(coded)
    return joined


def _lacks_one(smaller: Coded, larger: Coded) -> bool:
    own, others = smaller.piece.categories, larger.piece.categories
    is_alike = smaller.piece.factors == larger.piece.factors and smaller.full == larger.full
    return is_alike and own < others and len(others - own) == 1


def centred(coded: Coded, model: Sequence[Coded]) -> frozenset[Covariate]:
    """List the factors that can be measured from their means, with no change to the model's span.

    That keeps a product far from collinear with its parts.
    """
    piece = coded.piece
    wanted = piece.factors if coded.owner is None else coded.owner.centred(piece)
    spanned = {atom for each in model if each.piece.prior == "flat" for atom in _spanned(each)}
    lower = (
        atom._replace(factors=atom.factors - some)
        for atom in _spanned(coded)
        for some in _subsets(wanted)
    )
    return wanted if spanned.issuperset(lower) else frozenset()


def _spanned(coded: Coded) -> list[Piece]:
    piece = coded.piece
    return [piece._replace(categories=piece.categories - some) for some in _subsets(coded.full)]


def copy_positions(categories: Sequence[Category], levels: Mapping[int, FloatArray]) -> IntArray:
    """Return each row's position among a block's combinations, or -1 at a level that it lacks."""
    places = np.zeros(len(next(iter(levels.values()))), dtype=np.int64)
    for category in categories:
        own = levels[category.input].astype(np.int64) - category.first
        is_absent = (places < 0) | (own < 0)
        places = np.where(is_absent, -1, places * (category.end - category.first) + own)
    return places


def identified(own: IntArray, lower: Sequence[IntArray]) -> IntArray:
    """List the combinations of a block that the study can tell from simpler blocks.

    Each argument has `copy_positions` for the combinations of levels that somebody has. If nobody
    has one with the reference level in it, then another is dropped in its place, as in R.
    """
    kept = [np.unique(places[places >= 0]) for places in (*lower, own)]
    design = np.hstack(
        [places[:, None] == each for places, each in zip((*lower, own), kept, strict=True)]
    )
    first = design.shape[1] - len(kept[-1])
    dependent = [place - first for place, _ in dependent_columns(design.astype(np.float64))]
    return np.delete(kept[-1], [place for place in dependent if place >= 0])
