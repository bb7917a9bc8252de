"""What a summary says of empty groups."""

from ..._base.validation import plural
from ..estimates.empty import likelihoods
from ..formula.empty import empty_groups, is_all_empty
from ..solve.solved import Solved

_MOST_NAMED = 8


def empty_notes(solved: Solved) -> list[str]:
    """Name the empty groups, and say what is known of them."""
    structure, family = solved.structure, solved.family
    if structure.empty is None:
        return []
    kinds: dict[tuple[int, bool], list[str]] = {}
    for group, own in zip(empty_groups(structure), likelihoods(solved), strict=True):
        name = f"{structure.show_group(group.named(structure), 0)} ({plural(own.n_pools, 'pool')})"
        kinds.setdefault((group.side, own.is_evident), []).append(name)
    notes, top = [], "1" if family.has_outcomes else "infinity"
    is_all, has_clusters = is_all_empty(structure), solved.columns.clusters is not None
    caveat = ", which makes no allowance for clusters" * (is_all and has_clusters)
    for (side, is_evident), names in kinds.items():
        more = f", and in {len(names) - _MOST_NAMED:,} more groups" * (len(names) > _MOST_NAMED)
        cause = "pool mates or the assay's errors explain every result"
        end, bound = ("0", "upper") if side > 0 else (top, "lower")
        where = f"Where {', and where '.join(names[:_MOST_NAMED])}{more}"
        notes.append(
            f"{'In the whole study' if is_all else where}, "
            f"{family.describe_extreme(side) if is_evident else cause}. So the {family.noun} there "
            f"is put at {end}. Report its {bound} confidence bound{caveat}."
        )
    return notes + [
        f"The reference level of {name} is {structure.show(name, 0)!r}, since {level!r} has no "
        "estimate to compare with."
        for name, level in structure.empty.passed_over.items()
    ]
