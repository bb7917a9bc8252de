"""What a workbook's XML says that openpyxl does not pass on when it streams the values."""

import contextlib
import posixpath
import re
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import IO, NamedTuple
from xml.etree import ElementTree

from ..._base.extras import require

_PIECE = 1 << 20
_STRICT = b"http://purl.oclc.org/ooxml/"
_TRANSITIONAL = {
    _STRICT + part: b"http://schemas.openxmlformats.org/" + usual
    for part, usual in (
        (b"spreadsheetml/main", b"spreadsheetml/2006/main"),
        (b"officeDocument/relationships", b"officeDocument/2006/relationships"),
    )
}
_WORTH_PARSING = re.compile(rb"[<:](f[ >/]|mergeCell |cfRule )")
_SIGNS = {
    "lessThan": ["<"],
    "lessThanOrEqual": ["<="],
    "greaterThan": [">"],
    "greaterThanOrEqual": [">="],
    "equal": ["="],
    "notEqual": ["<>"],
    "between": [">=", "<="],
}


class Area(NamedTuple):
    """A rectangle of cells. Rows count from 1, as Excel shows them, and columns from 0."""

    rows: range
    columns: range


class Rule(NamedTuple):
    """A number format that applies to some cells under conditions."""

    area: Area
    code: str
    conditions: list[tuple[str, float]] | None
    """None if they need a formula to be evaluated."""


@dataclass
class Markup:
    """One sheet's merged cells, conditional formats and doubtful formulas."""

    merged: list[Area] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    uncalculated: dict[int, set[int]] = field(default_factory=dict)
    """The columns, in each row, whose formulas have no result."""
    stale: dict[int, int] = field(default_factory=dict)
    """The first row, in each column, with a result that the workbook does not vouch for."""


@contextlib.contextmanager
def transitional(file: IO[bytes], archive: zipfile.ZipFile) -> Iterator[IO[bytes]]:
    """Give a Strict Open XML workbook the usual namespaces, which alone openpyxl knows."""
    if _STRICT not in archive.read("xl/workbook.xml"):
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        with zipfile.ZipFile(copy, "w") as usual:
            for member in archive.namelist():
                content = archive.read(member)
                for old, new in _TRANSITIONAL.items():
                    content = content.replace(old, new)
                usual.writestr(member, content)
        yield copy


def read_markup(archive: zipfile.ZipFile, title: str) -> Markup:
    """Look through one sheet, quickly if it has nothing of interest."""
    workbook, markup = ElementTree.fromstring(archive.read("xl/workbook.xml")), Markup()
    path = _sheet_path(archive, workbook, title)
    with archive.open(path) as source:
        tail = b""
        for piece in iter(partial(source.read, _PIECE), b""):
            if _WORTH_PARSING.search(tail + piece):
                break
            tail = piece[-16:]
        else:
            return markup

    results: dict[int, dict[int, str]] = {}
    is_stale, number = _awaits_calculation(workbook), 0
    with archive.open(path) as source:
        for _, element in ElementTree.iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "row":
                number = int(float(element.get("r", number + 1)))
                for column, result in _formulas(element):
                    if result is None:
                        markup.uncalculated.setdefault(number, set()).add(column)
                    elif is_stale:
                        results.setdefault(column, {})[number] = result
                element.clear()
            elif tag == "mergeCell":
                markup.merged.append(_area(element.attrib["ref"]))
            elif tag == "conditionalFormatting":
                markup.rules += _rules(element, archive)
    for column, rows in results.items():
        if set(rows.values()) <= {"0", ""}:  # what a program that cannot calculate puts there
            for number in rows:
                markup.uncalculated.setdefault(number, set()).add(column)
        else:
            markup.stale[column] = min(rows)
    return markup


def _sheet_path(archive: zipfile.ZipFile, workbook: ElementTree.Element, title: str) -> str:
    sheet = next(each for each in workbook.iterfind(".//{*}sheet") if each.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _awaits_calculation(workbook: ElementTree.Element) -> bool:
    settings = workbook.find("{*}calcPr")
    return settings is not None and (
        settings.get("fullCalcOnLoad") in ("1", "true")
        or settings.get("calcCompleted") in ("0", "false")
        or (settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false"))
    )


def _formulas(row: ElementTree.Element) -> Iterator[tuple[int, str | None]]:
    """Yield the column of each formula in a row, with its stored result if it has one."""
    namespace = row.tag.removesuffix("row")
    reference, offset = "A1", -1
    for cell in row:
        reference, offset = (cell.attrib["r"], 0) if "r" in cell.attrib else (reference, offset + 1)
        if cell.find(namespace + "f") is not None and cell.find(namespace + "is") is None:
            result = cell.findtext(namespace + "v")
            is_absent = not result and cell.get("t") != "str"  # text may well be empty
            yield _area(reference).columns[0] + offset, None if is_absent else result


def _rules(element: ElementTree.Element, archive: zipfile.ZipFile) -> Iterator[Rule]:
    for rule in element.iterfind("{*}cfRule[@dxfId]"):
        form = _styles(archive)[int(rule.attrib["dxfId"])].find("{*}numFmt")
        if form is None:
            continue
        try:
            bounds = sorted(float(each.text or "") for each in rule.iterfind("{*}formula"))
            conditions = list(zip(_SIGNS[rule.attrib["operator"]], bounds, strict=True))
        except (KeyError, ValueError):
            conditions = None
        for reference in element.get("sqref", "").split():
            yield Rule(_area(reference), form.get("formatCode", ""), conditions)


def _styles(archive: zipfile.ZipFile) -> list[ElementTree.Element]:
    return ElementTree.fromstring(archive.read("xl/styles.xml")).findall("{*}dxfs/{*}dxf")


def _area(reference: str) -> Area:
    utils = require("openpyxl.utils", extra="formats", purpose="Reading a workbook")
    left, top, right, bottom = utils.range_boundaries(reference)
    return Area(range(top or 1, (bottom or 1 << 20) + 1), range((left or 1) - 1, right or 1 << 14))
