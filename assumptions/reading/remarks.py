"""The reader's warnings, which a caller can have held back until the reading is over."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from assumptions.errors import ValuationWarning

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def warn(message: str) -> None:
    """Issue a `ValuationWarning`, now or at the end of `held_warnings`."""
    if (held := _held.get()) is None:
        warnings.warn(message, ValuationWarning, stacklevel=3)
    else:
        held.append(message)


@contextmanager
def held_warnings() -> Iterator[None]:
    """Issue this thread's warnings about what it reads only when the block ends.

    Warning filters belong to the process, so one that another thread sets for a moment could
    swallow them.
    """
    held: list[str] = []
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
        for message in held:
            warn(message)
