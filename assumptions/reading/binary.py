"""Files whose columns have types already: Parquet, Stata and SAS. Rows count from 1."""

from __future__ import annotations

import mmap
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from assumptions.errors import InputError, listed
from assumptions.labels import label_key
from assumptions.reading.options import ReadOptions, column_name
from assumptions.reading.remarks import warn
from assumptions.reading.source import BLOCK_CELLS, Block, Source, check_width, read_ahead

_SAS_EPOCH = pd.Timestamp("1960-01-01")
_SAS_DATES = ("DATE", "YYMMDD", "MMDDYY", "DDMMYY", "E8601DA", "IS8601DA")
_XPORT_MEMBER = b"HEADER RECORD*******MEMBER"
_XPORT_ZERO = 16.0**-65
"""What pandas makes of a transport file's zero."""


def _numbered(groups: Iterable[Sequence[Any]]) -> Iterator[Block]:
    row = 1
    for columns in groups:
        yield Block(np.arange(row, row + len(columns[0]), dtype=np.int64), columns)
        row += len(columns[0])


def _block_rows(path: Path, width: int) -> int:
    check_width(str(path), width)
    return BLOCK_CELLS // max(width, 1)


def open_parquet(path: Path) -> Source:
    """Open a Parquet file, leaving out the unnamed index that pandas may have stored."""
    import pyarrow.parquet as parquet

    with parquet.ParquetFile(path) as file:
        names = file.schema_arrow.names
    kept = [i for i, name in enumerate(names) if not name.startswith("__index_level_")]
    rows = _block_rows(path, len(kept))

    def groups() -> Iterator[list[Any]]:
        with parquet.ParquetFile(path, pre_buffer=False, buffer_size=2**20) as file:
            for batch in file.iter_batches(rows):
                yield [batch.column(position) for position in kept]

    headings = [names[position] for position in kept]
    return Source(str(path), headings, lambda: read_ahead(_numbered(groups())))


def _from_frames(frames: Callable[[], Iterator[pd.DataFrame]]) -> Callable[[], Iterator[Block]]:
    return lambda: _numbered(
        [pa.array(cells, from_pandas=True) for _, cells in frame.items()] for frame in frames()
    )


def open_stata(path: Path, options: ReadOptions) -> Source:
    """Open a Stata file. Every kind of missing value (``.``, ``.a`` to ``.z``) is empty.

    A variable's value labels are used if they cover all its values. If they cover only some, these
    are usually codes such as -9 for a refusal, and a warning says that they were kept as numbers.
    """
    with pd.read_stata(path, iterator=True) as reader:
        headings = list(reader.variable_labels())
        sets = reader.value_labels()
        # pandas has no public name for the label set that each variable uses.
        used = getattr(reader, "_lbllist", headings)
    labels = {i: sets[name] for i, name in enumerate(used) if name in sets}
    rows = _block_rows(path, len(headings))

    def frames() -> Iterator[pd.DataFrame]:
        with pd.read_stata(path, convert_categoricals=False, chunksize=rows) as reader:
            yield from reader

    labelled: dict[int, set[int]] = {position: set() for position in labels}
    partial = set()
    missing = {label_key(cell) for cell in options.missing}
    for frame in frames() if labels else ():
        for position, names in labels.items():
            for value in frame.iloc[:, position].dropna().unique():
                if label_key(value) in missing:
                    continue
                if value in names:
                    labelled[position].add(int(value))
                else:
                    partial.add(position)
    mapped = {column_name(name) for name in options.codes}
    mapped |= {column_name(a) for a, b in options.columns.items() if column_name(b) in mapped}
    for position in sorted(partial):
        if labelled[position] and column_name(headings[position]) not in mapped:
            codes = (f"{code} ({labels[position][code]})" for code in sorted(labelled[position]))
            warn(
                f"{path}, column '{headings[position]}': only some values have labels, so "
                f"{listed(codes)} stay numbers; list any that mean no answer in missing"
            )
    whole = {
        position: {str(code): str(label) for code, label in names.items()}
        for position, names in labels.items()
        if position not in partial
    }
    return Source(str(path), headings, _from_frames(frames), labels=whole)


def open_sas(path: Path, kind: str, options: ReadOptions) -> Source:
    """Open a SAS data set (`kind` is ``sas7bdat``) or transport file (``xport``)."""
    if kind == "xport":  # pandas would read a second data set as more rows of the first
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if data.find(_XPORT_MEMBER) != data.rfind(_XPORT_MEMBER):
                raise InputError(f"{path}: holds several data sets; export the one needed alone")
    encoding = options.encoding or ("infer" if kind == "sas7bdat" else "utf-8")
    with pd.read_sas(path, format=kind, encoding=encoding, iterator=True) as reader:
        headings = [str(name) for name in getattr(reader, "column_names", reader.columns)]
        formats = [field["nform"].decode().upper() for field in getattr(reader, "fields", ())]
    rows = _block_rows(path, len(headings))

    def frames() -> Iterator[pd.DataFrame]:
        with pd.read_sas(path, format=kind, encoding=encoding, chunksize=rows) as reader:
            try:
                for frame in reader:
                    for name, shown_as in zip(headings, formats, strict=False):
                        frame[name] = _transported(frame[name], shown_as)
                    yield frame
            except UnicodeDecodeError:
                raise InputError(
                    f"{path}: its text is not in the encoding expected; set encoding, "
                    'such as "cp1252"'
                ) from None

    return Source(str(path), headings, _from_frames(frames))


def _transported(cells: pd.Series, shown_as: str) -> pd.Series:
    if cells.dtype != float:
        return cells
    cells = cells.mask(cells == _XPORT_ZERO, 0.0)
    if shown_as in _SAS_DATES or shown_as == "DATETIME":
        return _SAS_EPOCH + pd.to_timedelta(cells, unit="s" if shown_as == "DATETIME" else "D")
    return cells
