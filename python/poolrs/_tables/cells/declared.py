"""What the value labels and missing codes of an SPSS or Stata column mean."""

import re
from typing import Any

import numpy as np

from ..._base.errors import PoolrsError, warn
from ..._base.validation import FloatArray
from ..._inputs.spelling import cell_text
from .. import censoring
from ..table import Declared, Table

FEW_CATEGORIES = 24
"""More distinct values than this are taken for amounts, unless each has a label."""

_NON_ANSWER = re.compile(
    r"refus|declin|know|missing|no (answer|response|data)|\b(dk|n/?a)\b"
    r"|not (appl|asked|answer|avail|stated|report|record|measur|done|ascertain)",
    re.IGNORECASE,
)


def check_codes(
    table: Table, name: str, values: FloatArray, *, is_response: bool, is_categorical: bool = False
) -> None:
    """Refuse a code whose label says that it is censored, and warn of one that is no amount.

    `values` are the column's numbers, with NaN for the codes that are declared missing.
    """
    declared = table.declaration(name)
    if declared.stored is None or not declared.labels:
        return
    is_amount = ~np.isnan(values) & ~np.isin(values, _numeric_codes(declared))
    amounts = values[is_amount]
    is_measured = (
        not is_categorical and amounts.size > 0 and len(np.unique(values[~np.isnan(values)])) > 2
    )
    for code, label in declared.labels.items():
        is_censored = censoring.DETECTION.search(label) or (
            is_response and censoring.is_censored(label)
        )
        if not (is_censored or is_measured) or not (rows := declared.stored == code).any():
            continue
        row = int(rows.argmax())
        found = f"{name} is {cell_text(code)} in {table.row(row)}, labelled {label!r:.60}"
        is_missing = np.isnan(values[row])
        if is_censored and (is_missing or is_measured):
            raise PoolrsError(f"{found}, {censoring.advice(label, is_response=is_response)}")
        if (
            is_measured
            and not is_missing
            and (_NON_ANSWER.search(label) or _stands_apart(values[row], amounts))
        ):
            warn(
                f"{found}, and was read as that number. If it is a code and not an amount, "
                "declare it as missing in the file, or empty those cells.",
                UserWarning,
            )


def declares_categories(declared: Declared, name: str, values: FloatArray, fix: str) -> bool:
    """Whether a column's numbers are codes, rather than amounts of which a few have labels."""
    if not declared.labels and declared.measure not in ("nominal", "ordinal"):
        return False
    distinct = np.unique(values[~np.isnan(values)]).tolist()
    labels = {code: declared.labels[code] for code in distinct if code in declared.labels}
    is_few = len(distinct) <= FEW_CATEGORIES and all(code.is_integer() for code in distinct)
    is_nominal = declared.measure in ("nominal", "ordinal")
    if (is_few and is_nominal) or (len(labels) == len(distinct) and declared.measure != "scale"):
        return True
    words = [
        label
        for code, label in labels.items()
        if not _NON_ANSWER.search(label) and cell_text(code) not in re.findall(r"[\d.]+", label)
    ]
    if is_few and len(distinct) > 2 and 2 * len(words) > len(distinct):
        warn(
            f"{name} was read as an amount, with one slope, though its values have labels such as "
            f"{words[0]!r:.60}. {fix}",
            UserWarning,
        )
    return False


def code_names(declared: Declared, codes: tuple[str, ...]) -> tuple[str, ...]:
    """Name each code by its label, adding the code where that alone would not tell it apart."""
    if not declared.labels:
        return codes
    labels = {cell_text(code): label.strip() for code, label in declared.labels.items()}
    names = [labels.get(code) or code for code in codes]
    return tuple(
        name
        if name == code or (names.count(name) == 1 and name not in codes)
        else f"{name} ({code})"
        for name, code in zip(names, codes, strict=True)
    )


def _numeric_codes(declared: Declared) -> list[Any]:
    return [code for code in declared.labels if not isinstance(code, str)]


def _stands_apart(code: float, amounts: FloatArray) -> bool:
    """Whether a labelled number is far from all the others, as 999 is and a top code is not."""
    low, high = amounts.min(), amounts.max()
    return bool(code < 0 <= low or code > high + max(high - low, 2))
