"""How the names of states, transitions and factor levels are written and matched."""

from __future__ import annotations

import re
import unicodedata
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from assumptions.errors import InputError

_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0*")
_LONG = 1_000

_Factorized = tuple[NDArray[Any], Sequence[object]]
_remembered: dict[int, _Factorized] = {}


class Transition(NamedTuple):
    """A move between two states, written ``"healthy->dead"``."""

    source: str
    target: str

    def __str__(self) -> str:
        return f"{self.source}->{self.target}"

    @classmethod
    def parse(cls, text: str | tuple[str, str]) -> Transition:
        """Read ``"healthy->dead"`` or ``("healthy", "dead")``."""
        parts = [part.strip() for part in (text.split("->") if isinstance(text, str) else text)]
        if len(parts) != 2 or not all(parts):
            raise InputError(f"{text!r} is not a transition: write it as 'healthy->dead'")
        if label_key(parts[0]) == label_key(parts[1]):
            raise InputError(f"{text!r} is not a transition: it must join two different states")
        return cls(*parts)


def label_key(value: object) -> str:
    """The form in which labels are compared.

    Case, spacing, a trailing ``.0`` and Unicode's different encodings of one letter do not count.
    """
    text = unicodedata.normalize("NFKC", str(value))
    text = " ".join(text.replace("_", " ").split()).casefold()
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole.group(1) if whole else text


def label_codes(values: ArrayLike, labels: Sequence[str]) -> NDArray[np.intp]:
    """The position of each value among `labels`, in the shape of `values`; -1 if not there."""
    codes, distinct = _factorized(values)
    position = {label_key(label): i for i, label in enumerate(labels)}
    found = np.array([*(position.get(label_key(value), -1) for value in distinct), -1], np.intp)
    result: NDArray[np.intp] = found[codes].reshape(np.shape(values))
    return result


def _factorized(values: ArrayLike) -> _Factorized:
    """Each value's position among the distinct ones, or -1 if it is missing; and those values.

    A valuation asks about the same columns many times. pandas keeps text in an Arrow array, which
    it replaces when a cell is set, so the answer holds for as long as that array lives.
    """
    flat = values if isinstance(values, pd.Series) else np.asarray(values, object).ravel()
    array = getattr(flat, "array", None)
    if len(flat) < _LONG or not isinstance(array, pd.arrays.ArrowStringArray):
        codes, distinct = pd.factorize(flat)
        return codes, distinct
    text = array.__arrow_array__()
    if id(text) not in _remembered:
        encoded = text.dictionary_encode().combine_chunks()
        distinct = encoded.dictionary.to_pylist()
        codes = encoded.indices.fill_null(-1).to_numpy()
        if len(distinct) > np.iinfo(np.int8).max:
            return codes, distinct
        _remembered[id(text)] = codes.astype(np.int8), distinct
        weakref.finalize(text, _remembered.pop, id(text), None)
    return _remembered[id(text)]
