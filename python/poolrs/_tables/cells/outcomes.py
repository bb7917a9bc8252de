"""Results that are only positive or negative, as people write them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import PoolrsError, warn
from ..._base.validation import FloatArray, IntArray
from ..._inputs.spelling import DASHES, canonical, label_names
from ..header import find_column, listing
from ..table import Declared, Table, distinct_texts
from .declared import code_names
from .matching import as_code, find_rows, read_values

_NEGATIVE = re.compile(r"n|un|abs|-|0|false", re.IGNORECASE)
_MEANINGS = {
    **dict.fromkeys(["1", "true", "pos", "positive", "+", "+ve"], 1.0),
    **dict.fromkeys(["0", "false", "neg", "negative", "-ve", *DASHES], 0.0),
    **dict.fromkeys(["", "na", "nan", "."], np.nan),
}


def take_outcomes(table: Table, name: str, positive: Sequence[Any] | None = None) -> Table:
    """Turn a column into ones and zeros. `positive` lists the values that are ones."""
    values = _plain(table, name) if positive is None else _listed(table, name, positive)
    position, declarations = find_column(table.header, name, table.name), list(table.declared)
    declarations[position : position + 1] = [Declared()] * bool(declarations)
    return replace(table.with_column(name, values), declared=declarations)


def _listed(table: Table, name: str, positive: Sequence[Any]) -> FloatArray:
    rows, _, values = find_rows(table, name, positive)
    others = [values.shown[place] for place in np.unique(values.codes[~rows]) if place >= 0]
    if len({_MEANINGS.get(_word(text), _word(text)) for text in others}) > 1:
        warn(
            f"{name} is {listing(others, most=10)} in the pools that were taken for negative. If "
            "some of those are positive, list them too. If they have no result, leave them out "
            "with where=.",
            UserWarning,
        )
    return np.where(rows, 1.0, np.where(values.codes < 0, np.nan, 0.0))


def _plain(table: Table, name: str) -> FloatArray:
    """Read words that can mean only one thing. A code that the file labels goes by its label."""
    texts, places = distinct_texts(table.column(name))
    labels, values = code_names(table.declaration(name), tuple(texts)), np.empty(len(texts))
    for place, (text, label) in enumerate(zip(texts, labels, strict=True)):
        value = _MEANINGS.get(_word(label), _MEANINGS.get(_word(text)))
        if value is None and canonical([text])[0]:
            raise PoolrsError(
                f"{name} is {label!r:.40} in {table.row(int(np.argmax(places == place)))}. Its "
                f"values are {read_values(table, name).listing()}. Write each pool's result as 1 "
                "or 0, true or false, pos or neg, or + or -. Or say which values are positive, as "
                f"in positive={as_code(_likeliest(labels, places))}."
                + " If it counts positive pools, name the column of all pools with count=."
                * all(word.isdecimal() for word in map(_word, texts) if word not in _MEANINGS)
            )
        values[place] = np.nan if value is None else value
    words = set(map(_word, texts))
    if (
        (dashes := words & DASHES)
        and "+" not in words
        and words & {"0", "false", "neg", "negative"}
    ):
        raise PoolrsError(
            f"{name} has {min(dashes)!r} in some rows, but writes negative in another way. If the "
            "dash means that there is no result, leave those cells empty. If it means negative, "
            "write every negative alike."
        )
    return values[places]


def _likeliest(labels: Sequence[str], places: IntArray) -> str:
    """Choose an example of a positive: the commonest value that does not sound negative."""
    order = np.argsort(-np.bincount(places), kind="stable")
    filled: list[str] = [labels[place] for place in order if canonical([labels[place]])[0]]
    return next((label for label in filled if not _NEGATIVE.match(label)), filled[0])


def _word(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", label_names([text])[0].casefold())
