"""Finished tasks of a long run, kept on disk so that an interrupted run can resume."""

from __future__ import annotations

import hashlib
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Result = Mapping[str, Any]
"""What a task returns: by name, numbers, text, None, numpy arrays, DataFrames, xarray objects, and
lists or mappings of these."""

_SUFFIX = ".task.npz"


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's result and the warnings it gave."""

    result: Result
    warnings: tuple[str, ...]


@cache
def code_fingerprint() -> str:
    """A hash of this distribution's source, which can change while its version does not."""
    digest = hashlib.sha256()
    root = Path(__file__).parent.parent
    for package in ("assumptions", "estimators", "valuation"):
        for path in sorted((root / package).rglob("*"), key=Path.as_posix):
            if path.suffix in (".py", ".csv", ".json"):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


class Checkpoints:
    """A folder of finished tasks, valid for one `fingerprint` and this exact code.

    `fingerprint` must change whenever the inputs or settings do. Tasks saved under another are
    deleted at once, so the files need no format version: only the code that wrote one reads it.
    """

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.folder = Path(folder)
        both = f"{code_fingerprint()} {fingerprint}".encode()
        self._prefix = hashlib.sha256(both).hexdigest()[:32] + "-"
        stale = [path for path in self._files() if not path.name.startswith(self._prefix)]
        for path in stale:
            path.unlink(missing_ok=True)
        self.discarded = len(stale)
        """How many tasks of a different run were found and deleted."""

    def saved(self) -> list[str]:
        """The keys of the tasks that are saved."""
        names = (path.name for path in self._files() if path.name.endswith(_SUFFIX))
        return [name.removeprefix(self._prefix).removesuffix(_SUFFIX) for name in names]

    def save(self, key: str, outcome: Outcome) -> None:
        arrays: list[Any] = []
        layout = {"result": _packed(outcome.result, arrays), "warnings": outcome.warnings}
        self.folder.mkdir(parents=True, exist_ok=True)
        partial = self._path(key).with_suffix(".npz.partial")
        with partial.open("wb") as file:
            np.savez(file, *arrays, layout=np.array(json.dumps(layout)))
        partial.replace(self._path(key))

    def load(self, key: str) -> Outcome | None:
        """The saved task; None if there is none, or if its checksums show it damaged."""
        try:
            with self._path(key).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                layout = json.loads(str(arrays["layout"]))
                return Outcome(_unpacked(layout["result"], arrays), tuple(layout["warnings"]))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def clear(self) -> None:
        """Delete the saved tasks, and the folder if it held nothing else."""
        for path in self._files():
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _path(self, key: str) -> Path:
        return self.folder / f"{self._prefix}{key}{_SUFFIX}"

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob(f"*{_SUFFIX}*"))


def _packed(value: Any, arrays: list[Any]) -> list[Any]:
    """`value` as JSON, ``[kind, content]``, with its numeric arrays moved to `arrays`."""

    import xarray as xr

    def pack(*items: Any) -> list[Any]:
        return [_packed(item, arrays) for item in items]

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return ["plain", value]
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return ["objects", pack(value.ravel().tolist(), value.shape)]
        arrays.append(value)
        return ["array", f"arr_{len(arrays) - 1}"]
    if isinstance(value, pd.Categorical):
        return ["categorical", pack(value.codes, value.categories, bool(value.ordered))]
    if isinstance(value, pd.Index):
        return [
            "index",
            pack(
                [value.get_level_values(i).to_numpy() for i in range(value.nlevels)],
                list(value.names),
            ),
        ]
    if isinstance(value, pd.Series):
        return ["series", pack(_cells(value), value.index, value.name)]
    if isinstance(value, pd.DataFrame):
        return [
            "frame",
            pack({name: _cells(cells) for name, cells in value.items()}, value.index),
        ]
    if isinstance(value, xr.Dataset | xr.DataArray):
        return [type(value).__name__, pack(value.to_dict(data="array"))]
    if isinstance(value, Mapping):
        return ["mapping", pack(list(value), list(value.values()))]
    if isinstance(value, list | tuple):
        return ["tuple" if isinstance(value, tuple) else "list", pack(*value)]
    raise TypeError(f"a task's result cannot hold a {type(value).__name__}")


def _cells(column: pd.Series) -> Any:
    """Categories stay as codes: a million labels in JSON take seconds."""
    return column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.to_numpy()


_BUILDERS: dict[str, Any] = {
    "categorical": pd.Categorical.from_codes,
    "objects": lambda items, shape: np.array(items, object).reshape(shape),
    "index": lambda levels, names: (
        pd.MultiIndex.from_arrays(levels, names=names)
        if len(levels) > 1
        else pd.Index(levels[0], name=names[0])
    ),
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "frame": pd.DataFrame,
    "mapping": lambda keys, values: dict(zip(keys, values, strict=True)),
    "tuple": lambda *items: items,
    "list": lambda *items: list(items),
}


def _unpacked(packed: list[Any], arrays: Mapping[str, Any]) -> Any:
    kind, content = packed
    if kind == "plain":
        return content
    if kind == "array":
        return arrays[content]
    if kind in ("Dataset", "DataArray"):
        import xarray as xr

        return getattr(xr, kind).from_dict(_unpacked(content[0], arrays))
    return _BUILDERS[kind](*(_unpacked(item, arrays) for item in content))
