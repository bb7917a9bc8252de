"""Results that are only positive or negative, as people write them."""

import re
from dataclasses import replace

import numpy as np

from ..._base.errors import PoolrsError
from ..header import find_column
from ..table import Declared, Table, distinct_texts
from .declared import code_names

_DASHES = {"-", "\u2212", "\u2013"}
_MEANINGS = {
    **dict.fromkeys(["1", "true", "pos", "positive", "+"], 1.0),
    **dict.fromkeys(["0", "false", "neg", "negative", *_DASHES], 0.0),
    **dict.fromkeys(["", "na", "nan", "."], np.nan),
}


def take_outcomes(table: Table, name: str) -> Table:
    """Turn a column into ones and zeros. A code that the file labels goes by its label."""
    position, declared = find_column(table.header, name, table.name), table.declaration(name)
    texts, places = distinct_texts(table.columns[position])
    values = np.empty(len(texts))
    for place, (text, label) in enumerate(
        zip(texts, code_names(declared, tuple(texts)), strict=True)
    ):
        if (value := _MEANINGS.get(_word(label), _MEANINGS.get(_word(text)))) is None:
            raise PoolrsError(
                f"{name} is {label!r:.40} in {table.row(int(np.argmax(places == place)))}. Write "
                "each pool's result as 1 or 0, true or false, pos or neg, or + or -."
            )
        values[place] = value
    words = set(map(_word, texts))
    if (
        (dashes := words & _DASHES)
        and "+" not in words
        and words & {"0", "false", "neg", "negative"}
    ):
        raise PoolrsError(
            f"{name} has {min(dashes)!r} in some rows, but writes negative in another way. If the "
            "dash means that there is no result, leave those cells empty. If it means negative, "
            "write every negative alike."
        )
    columns, declarations = list(table.columns), list(table.declared)
    columns[position] = values[places]
    declarations[position : position + 1] = [Declared()] * bool(declarations)
    return replace(table, columns=columns, declared=declarations)


def _word(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", text.strip().casefold())
