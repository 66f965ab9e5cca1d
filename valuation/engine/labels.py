"""Each policy's state or level as a number."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from assumptions.labels import label_codes
from valuation.engine.grouping import read_only
from valuation.kernels.labels import LONGEST_LABEL, MOST_LABELS, SLOTS, match_labels
from valuation.kernels.layout import Array

_SHORTEST_CHUNK = 2_000


def numbered(cells: pd.Series, labels: Sequence[str]) -> Array:
    """As `label_codes`, but several times as fast where each cell is spelled as its label is."""
    text = cells.array
    chunks = text.__arrow_array__().chunks if isinstance(text, pd.arrays.ArrowStringArray) else []
    if not chunks or len(cells) < _SHORTEST_CHUNK * len(chunks) or len(labels) > MOST_LABELS:
        return label_codes(cells, labels)
    spelled = [label.encode() for label in labels]
    rows = [
        x[:LONGEST_LABEL].ljust(LONGEST_LABEL, b"\0") + len(x).to_bytes(8, "little")
        for x in spelled
    ]
    known = np.frombuffer(b"".join(rows), "<u8").reshape(-1, 3)
    table = np.zeros((SLOTS, 4), np.uint64)
    codes, start = np.empty(len(cells), np.intp), 0
    for chunk in chunks:
        done = _match(chunk, known, table, codes[start : start + len(chunk)])
        if len(chunk) - done > LONGEST_LABEL:
            return label_codes(cells, labels)
        rest = slice(start + done, start + len(chunk))
        codes[rest] = label_codes(cells.iloc[rest], labels)
        start += len(chunk)
    return codes


def _match(text: pa.Array, known: Array, table: Array, out: Array) -> int:
    _, offsets, data = text.buffers()
    if text.null_count or text.type != pa.large_string() or not len(text) or len(data or "") < 16:
        return 0
    ends = np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset)
    words: Array = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    words.flags.writeable = False
    return match_labels(read_only(ends, np.int64), words, known, table, out)
