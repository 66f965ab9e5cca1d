"""Which groups of a family share a stream: those that one flow pays for the same claims."""

from __future__ import annotations

import numpy as np

from valuation.engine.grouping import compact, distinct, ranked
from valuation.kernels.layout import STREAM, Array


def list_streams(terms: Array, first_group: Array) -> tuple[Array, Array, Array]:
    """From `terms` (groups, flows): each family's first stream, the streams, and their members."""
    groups, flows = terms.shape
    family = np.repeat(np.arange(len(first_group) - 1), np.diff(first_group) * flows)
    flow, terms = np.tile(np.arange(flows), groups), terms.ravel()
    layer = np.zeros(len(terms), np.int64)
    if (weighed := np.flatnonzero((terms["onset_steps"] > 0) | (terms["onset_from"] > 0))).size:
        own = terms[weighed]
        anniversary = np.where(own["onset_steps"], own["anniversary"], 1.0)
        key = [np.maximum(own["onset_from"], 0.0), own["onset_steps"], anniversary]
        layer[weighed] = 1 + distinct(key, len(own))[0]
    key = [family, flow, *map(compact, (layer, terms["paid_from"], terms["paid_to"]))]
    stream, first = distinct(key, len(terms))
    # In one order for every family, so that lives side by side have the same windows.
    window = terms["paid_from"][first], terms["paid_to"][first]
    order = np.lexsort((*window, flow[first], layer[first], family[first]))
    first, sizes = first[order], np.bincount(stream)[order]
    streams = np.zeros(len(first), STREAM)
    streams["flow"], streams["group"], streams["layer"] = flow[first], first // flows, layer[first]
    streams["last_member"] = np.cumsum(sizes)
    streams["first_member"] = streams["last_member"] - sizes
    members = np.empty(len(terms), np.int64)
    members[ranked(stream, order, sizes)] = np.repeat(np.arange(groups), flows)
    return np.searchsorted(family[first], np.arange(len(first_group))), streams, members
