"""Workbooks: xlsx, and the older and open formats that calamine reads."""

from __future__ import annotations

import datetime as dt
import re
import zipfile
from collections.abc import Collection, Iterator
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from assumptions.errors import InputError, listed
from assumptions.labels import label_key
from assumptions.reading.layout import HEAD_ROWS, find_header, matches
from assumptions.reading.markup import parse_xml
from assumptions.reading.options import ReadOptions
from assumptions.reading.remarks import warn
from assumptions.reading.source import Block, Source, first_bytes
from assumptions.reading.spellings import number_text

MAX_WORKBOOK_BYTES = 2**30
"""The size of a workbook once unpacked."""
MAX_SHEET_CELLS = 50_000_000
"""Cells from A1 to the last used row and column; all of them are held in memory."""

Grid = list[list[Any]]

_USED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_FAILED = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+)(\d+)")(?:'
    rb'[^>]*\bt="e"[^>]*(?<!/)>(?:<(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>))?<(?:\w+:)?v>([^<]*)'
    rb'|(?![^>]*\bt="str")[^>]*><(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>)'
    rb"(?:<v ?/>|<v></v>)?</(?:\w+:)?c>)"
)


def open_workbook(path: Path, expected: Collection[str], options: ReadOptions) -> Source:
    """Choose the sheet of a workbook and find its headings."""
    from python_calamine import CalamineWorkbook

    first_bytes(path, 0, MAX_WORKBOOK_BYTES)
    parts = _sheet_parts(path)
    with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
        names = _candidates(path, book, options.sheet)
        grids = {name: _grid(path, book, name, parts.get(name)) for name in names}
        several = len(book.sheet_names) > 1
    sheet = _choose(path, grids, expected)
    name = f"{path}, sheet '{sheet}'" if several else str(path)
    grid = grids[sheet]
    head = _head(grid, max(HEAD_ROWS, options.header_row or 0))
    header = find_header(name, head, expected, options)
    body = grid[header + 1 :]
    mark = options.decimal or "."
    columns = [_column([row[i] for row in body], mark) for i in range(len(head[header]))]
    headings = [heading.strip() for heading in head[header]]
    gaps = any(heading and c.null_count for heading, c in zip(headings, columns, strict=True))
    if gaps and sheet not in parts:
        warn(
            f"{name} has empty cells, and in this format an error such as #N/A also reads as "
            "empty; save it as xlsx to have errors reported"
        )
    block = Block(np.arange(header + 2, len(grid) + 1, dtype=np.int64), columns)
    return Source(name, headings, lambda: iter([block]), sheet=True)


def _candidates(path: Path, book: Any, sheet: str | int | None) -> list[str]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [found for found in book.sheets_metadata if found.typ == SheetTypeEnum.WorkSheet]
    names = [found.name for found in sheets]
    if sheet is None:
        return [found.name for found in sheets if found.visible == SheetVisibleEnum.Visible]
    if isinstance(sheet, int) and sheet <= len(names):
        return [names[sheet - 1]]
    named = [name for name in names if label_key(name) == label_key(sheet)]
    if not named:
        raise InputError(f"{path}: there is no sheet {sheet!r}; the sheets are {listed(names)}")
    return [str(sheet)] if sheet in named else named


def _choose(path: Path, grids: dict[str, Grid], expected: Collection[str]) -> str:
    """The only sheet with anything on it, or the only one with the headings expected."""
    used = [name for name, grid in grids.items() if grid]
    if not used:
        raise InputError(f"{path}: the sheet is empty")
    known = {
        name: max(matches(row, expected) for row in _head(grids[name], HEAD_ROWS)) for name in used
    }
    likely = [name for name in used if known[name] >= 2]
    if len(used) > 1 and len(likely) != 1:
        raise InputError(
            f"{path}: has the sheets {listed(used)}; say which to read, "
            f'such as sheet = "{(likely or used)[0]}"'
        )
    return (likely or used)[0]


def _sheet_parts(path: Path) -> dict[str, str]:
    """The member of an xlsx archive that holds each sheet; nothing for other formats."""
    if first_bytes(path, 2) != b"PK":
        return {}
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{path}: unpacks to {size / 2**20:,.0f} MB, and the limit for a workbook is "
                f"{MAX_WORKBOOK_BYTES / 2**20:,.0f} MB; save the table as CSV or Parquet"
            )
        members = archive.namelist()
        if "xl/workbook.xml" not in members:
            if "xl/workbook.bin" in members or "content.xml" in members:
                return {}
            raise InputError(f"{path}: is a zip archive, not a workbook; unpack it first")
        book = parse_xml(str(path), archive.read("xl/workbook.xml"))
        links = parse_xml(str(path), archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    for sheet in book.iter("sheet"):
        target = targets[sheet.get("id")]
        parts[sheet.get("name", "")] = target[1:] if target.startswith("/") else f"xl/{target}"
    return parts


def _column_index(letters: bytes) -> int:
    return reduce(lambda index, letter: 26 * index + letter - 64, letters, 0) - 1


def _whole_rows(path: Path, part: str) -> Iterator[bytes]:
    with zipfile.ZipFile(path) as archive, archive.open(part) as stream:
        rest = b""
        while piece := stream.read(2**23):
            rows, end, rest = (rest + piece).rpartition(b"row>")
            yield rows + end


def _failed_cells(path: Path, sheet: str, part: str) -> dict[tuple[int, int], str]:
    """The cells that hold an error or a formula never calculated, which calamine reads as empty.

    The same pass refuses a sheet whose used range would not fit in memory.
    """
    failed, height, width = {}, 0, 0
    for xml in _whole_rows(path, part):
        if used := _USED.findall(xml):
            height = max(height, int(used[-1][1]))
            width = max(width, *(_column_index(c) + 1 for c in {letters for letters, _ in used}))
        if height * width > MAX_SHEET_CELLS:
            raise InputError(
                f"{path}, sheet '{sheet}': uses {height:,} rows by {width:,} columns, and the "
                f"limit is {MAX_SHEET_CELLS:,} cells; delete stray cells, or save the table as CSV"
            )
        if b't="e"' in xml or b"<f" in xml or b":f" in xml:
            for letters, row, error in _FAILED.findall(xml):
                text = error.decode() or "#formula not calculated"
                failed[int(row) - 1, _column_index(letters)] = text
    return failed


def _grid(path: Path, book: Any, name: str, part: str | None) -> Grid:
    """A sheet's cells from A1. A cell merged down a column gives its value to each row."""
    failed = _failed_cells(path, name, part) if part else {}
    sheet = book.get_sheet_by_name(name)
    grid: Grid = sheet.to_python(skip_empty_area=False)
    if failed:
        width = max(len(grid[0]) if grid else 0, *(column + 1 for _, column in failed))
        grid += [[] for _ in range(len(grid), max(failed)[0] + 1)]
        grid = [row + [""] * (width - len(row)) for row in grid]
    for (row, column), text in failed.items():
        grid[row][column] = text
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(grid) and left < len(grid[top]):
            for cells in grid[top + 1 : bottom + 1]:
                cells[left] = grid[top][left]
    return grid


def _text(value: Any, mark: str = ".") -> str:
    if isinstance(value, float):
        return number_text(value).replace(".", mark)
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        value = value.date()
    return str(value).lower() if isinstance(value, bool) else str(value)


def _head(grid: Grid, count: int) -> list[list[str]]:
    return [[_text(value) for value in row] for row in grid[:count]]


def _column(values: list[Any], mark: str) -> Any:
    """Numbers if every cell is stored as one; otherwise text, to be read as a CSV's would be."""
    values = [None if value == "" else value for value in values]
    if {type(value) for value in values} <= {float, int, type(None)}:
        return pa.array(np.array(values, float), from_pandas=True)
    texts = [None if value is None else _text(value, mark) for value in values]
    return pa.array(texts, pa.large_string())
