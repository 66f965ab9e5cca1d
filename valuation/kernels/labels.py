"""Matching a long column of text against short labels, as Arrow holds it."""

from __future__ import annotations

import numpy as np

from valuation.kernels.jit import inline, kernel
from valuation.kernels.layout import Array

LONGEST_LABEL = 16
"""In bytes: two words."""

MOST_LABELS = 100
_BITS = 10
SLOTS = 1 << _BITS

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MASKS = np.array([256 ** min(count, 8) - 1 for count in range(LONGEST_LABEL + 1)], np.uint64)
_HIGH_MASKS = np.concatenate([np.zeros(8, np.uint64), _MASKS[:9]])


@inline
def _slot(table: Array, low: np.uint64, high: np.uint64, length: np.uint64) -> np.uint64:
    """Where a text is in the table, or else where it would go."""
    slot = (low + high) * _MIXER >> np.uint64(64 - _BITS)
    while table[slot, 0] ^ low | table[slot, 1] ^ high | table[slot, 2] ^ length:
        if not table[slot, 3]:
            break
        slot = (slot + np.uint64(1)) & np.uint64(SLOTS - 1)
    return slot


@kernel
def match_labels(ends: Array, words: Array, labels: Array, table: Array, out: Array) -> int:
    """Give each text its row of `labels`, and return how many that was done for.

    It stops at a text that is no label, or that starts too near the end of `words`. `words[i]` is
    the eight bytes from byte i, little end first. A row of `labels` is two words and a length.
    `table` (SLOTS, 4) is zeros, or as an earlier call left it.
    """
    for k in range(len(labels)):
        row = table[_slot(table, labels[k, 0], labels[k, 1], labels[k, 2])]
        row[0], row[1], row[2], row[3] = labels[k, 0], labels[k, 1], labels[k, 2], k + 1
    for i in range(len(out)):
        start, length = np.uint64(ends[i]), np.uint64(ends[i + 1] - ends[i])
        if length > np.uint64(LONGEST_LABEL) or ends[i] + 8 >= len(words):
            return i
        low, high = words[start] & _MASKS[length], words[start + np.uint64(8)] & _HIGH_MASKS[length]
        found = table[_slot(table, low, high, length), 3]
        if not found:
            return i
        out[i] = found - np.uint64(1)
    return len(out)
