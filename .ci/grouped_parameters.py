"""Keeps numpydoc's `a, b` as one entry in the manual's reference.

griffe would list each name apart, with the type and the default of the first.
"""

from itertools import groupby

import griffe


class GroupedParameters(griffe.Extension):
    """Joins neighbouring parameters that share their description."""

    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        """Rewrite the parameters of one function or class."""
        for section in obj.docstring.parsed if obj.docstring else ():
            if isinstance(section, griffe.DocstringSectionParameters):
                runs = groupby(section.value, key=lambda each: each.description)
                section.value = [_joined(list(run)) for _, run in runs]


def _joined(run: list[griffe.DocstringParameter]) -> griffe.DocstringParameter:
    if len(run) == 1:
        return run[0]
    names = ", ".join(each.name for each in run)
    return griffe.DocstringParameter(names, description=run[0].description)
