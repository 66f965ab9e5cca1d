"""Improvement scales: XTbML projection scales, and tables by age or by age and year."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from assumptions.errors import InputError, Problems, listed
from assumptions.formats.headings import age_column
from assumptions.formats.options import RateOptions, warn_of_percent_signs
from assumptions.formats.result import Remarks
from assumptions.formats.wide import is_wide, read_wide, side_column
from assumptions.formats.xtbml import is_xml, read_document
from assumptions.formats.xtbml_rates import age_bands
from assumptions.reading import column_name, read_table
from assumptions.reading.options import DETECT, ReadOptions
from assumptions.reading.table import read_names

_LARGEST = 0.5


def read_improvement(path: str | Path, options: ReadOptions = DETECT) -> pd.DataFrame:
    """An improvement scale as rows of `age`, `year` (if it has one), factors and `improvement`.

    An improvement of 0.01 for year y makes the rate of y 1% less than that of y - 1. Of `options`,
    those of reading apply, and a `RateOptions`' `table`, `where`, `column` and `per`.
    """
    path, options = Path(path), RateOptions.of(options)
    unused = ("values", "period", "duration_unit", "clock", "age_at", "age_shift", "ultimate")
    options.refuse(str(path), "an improvement scale", *unused, "exposures")
    frame = _from_xtbml(path, options) if is_xml(path) else _from_table(path, options)
    frame["improvement"] /= options.per or 1
    problems, values = Problems(frame), frame["improvement"].to_numpy()
    problems.add(np.isnan(values), "improvement", "is empty")
    problems.add(
        np.abs(values) >= _LARGEST,
        "improvement",
        lambda i: f"{values[i]:g} means {values[i]:.0%} a year; for percentages set per = 100",
    )
    problems.raise_any()
    return frame


def _from_xtbml(path: Path, options: RateOptions) -> pd.DataFrame:
    document = read_document(path, options.encoding)
    remarks = Remarks(str(path))
    options.refuse(remarks.name, "an XTbML file", "where", "column", "sheet")
    if document.content != "projection scale":
        raise remarks.error(f"its content is {document.content or 'unnamed'}, not projection scale")
    table, *others = document.chosen(options.table)
    if others:
        raise remarks.error(f"has several scales; choose one with table:{document.choices()}")
    if list(table.axes) not in (["age"], ["age", "calendar"]):
        raise remarks.error(f"a scale is by age, or age and year, not by {listed(table.axes)}")
    if table.scaled and options.per is None:
        raise remarks.error("has a ScalingFactor; set per, such as 100 for percentages")
    for index in np.argwhere(np.isnan(table.values))[:1].tolist():
        raise InputError(f"{path}, {table.place(*index)}: is blank")
    axes = {"age": age_bands(table.axes["age"], remarks)}
    if "calendar" in table.axes:
        axes["year"] = table.axes["calendar"]
    frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    frame["improvement"] = table.values.ravel()
    frame.attrs.update(source=str(path), title=document.title)
    return frame


def _from_table(path: Path, options: RateOptions) -> pd.DataFrame:
    names = read_names(path, ("age", "year", "improvement"), options)
    if is_wide(names) and options.column is None:
        problems, bands = read_wide(path, names, options)
        remarks = Remarks(problems.source)
        side = side_column(problems.frame, bands, remarks)
        years = [name.rstrip("+") for name in bands]
        if not all(year.isdigit() and int(year) > 1000 for year in years):
            raise remarks.error(f"the headings must be calendar years, not {listed(bands)}")
        ages = age_column(problems, side)
        problems.raise_any()
        keys = problems.frame.drop(columns=[side, *bands]).assign(age=ages)
        return pd.concat(
            keys.assign(year=float(year), improvement=problems.frame[name])
            for year, name in zip(years, bands, strict=True)
        )
    others = [
        name for name in names if name not in ("age", "year", *map(column_name, options.where))
    ]
    columns = [column_name(options.column or "improvement")]
    if columns[0] not in names and options.column is None:
        columns = others if len(others) == 1 or set(others) == {"female", "male"} else columns
    frame = read_table(path, text=["age"], numbers=["year", *columns], options=options)
    warn_of_percent_signs(frame, columns, options.per)
    problems = Problems(frame := options.selected(frame))
    problems.require(*columns)
    if "age" in frame:
        frame = frame.assign(age=age_column(problems, "age"))
    problems.raise_any()
    numeric = [name for name in others if name in frame and frame[name].dtype == float]
    keys = frame.drop(columns=list({*columns, *(numeric if options.column else ())}))
    if len(columns) == 1:
        return keys.assign(improvement=frame[columns[0]])
    return pd.concat(keys.assign(sex=sex, improvement=frame[sex]) for sex in columns)
