"""What the result classes have in common."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ._extras import require
from ._validation import read_only


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A frozen record whose arrays are read-only, also after unpickling."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                read_only(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def data_frame(columns: list[tuple[str, Any]]) -> Any:
    """Make a pandas DataFrame from named columns, whose names may repeat."""
    pandas = require("pandas", extra="pandas", purpose="to_frame")
    frame = pandas.DataFrame({place: values for place, (_, values) in enumerate(columns)})
    return frame.set_axis([name for name, _ in columns], axis="columns")
