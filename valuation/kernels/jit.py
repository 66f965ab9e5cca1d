"""How the kernels are compiled."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing: callers hand in every work array. That lets them do without reference
# counting (_nrt), whose atomic operations would cost more than the arithmetic.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# numba checks a cached function against its own file only, and would go on using it after a
# change to a routine in another. So the cache is keyed by all of them.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = hashlib.sha256(_SOURCES).hexdigest()[:10]

_DEFERS_WITH = ("0.68.",)
"""The releases of numba whose internals `_deferring_pipeline` has been tested against."""


def _deferring_pipeline() -> Any:
    """A compiler that leaves optimisation and machine code to the kernel that calls a routine.

    numba otherwise does both for every routine, and again at each level of calls above it.
    """
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    def keep_unbuilt(library: Any) -> None:
        library._finalized = True

    methods = {
        "_optimize_final_module": lambda _: None,
        "_finalize_final_module": keep_unbuilt,
        "get_pointer_to_function": lambda *_: 0,
        "codegen": SimpleNamespace(set_env=lambda *_: None),
    }
    unbuilt = type("Unbuilt", (JITCodeLibrary,), methods)

    def pipeline(typing: Any, target: Any, _: Any, *arguments: Any) -> Any:
        return Compiler(typing, target, unbuilt(target.codegen(), "routine"), *arguments)

    return pipeline


# Unless they are given, a routine takes forceinline and fastmath from whichever calls it first.
_ROUTINE_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": False, "fastmath": False}
if numba.__version__.startswith(_DEFERS_WITH):
    _ROUTINE_OPTIONS["pipeline_class"] = _deferring_pipeline()


def _load_lightly(dispatcher: Any) -> None:
    """numba readies its whole compiler, and imports scipy.linalg, before it looks in the cache.

    A cached kernel needs none of that, and a compilation does it for itself.
    """
    cache = dispatcher._cache

    def load(signature: Any, context: Any) -> Any:
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    function.__qualname__ += f"_{_VERSION}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder that could hold the cache is writable.
        return cast(F, numba.njit(**_OPTIONS)(function))
    if numba.__version__.startswith(_DEFERS_WITH):
        _load_lightly(dispatcher)
    return cast(F, dispatcher)


def routine(function: F, **options: Any) -> F:
    """Compile a function that only kernels call; it is cached as part of them."""
    dispatcher = numba.njit(**(_ROUTINE_OPTIONS | options))(function)
    template = dispatcher.get_call_template
    # Left to itself, numba compiles the function again for each constant that it is called with.
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small routine into each caller, and let its sums be vectorised."""
    return routine(function, forceinline=True, fastmath={"reassoc", "contract"})
