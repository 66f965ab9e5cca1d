"""Loops over the first `count` elements of contiguous arrays, written so that they vectorise."""

from __future__ import annotations

from valuation.kernels.jit import inline
from valuation.kernels.layout import Array


@inline
def fill(out: Array, value: float, count: int) -> None:
    for j in range(count):
        out[j] = value


@inline
def copy(out: Array, a: Array, count: int) -> None:
    for j in range(count):
        out[j] = a[j]


@inline
def dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@inline
def dot3(a: Array, b: Array, c: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j] * c[j]
    return total


@inline
def add_scaled(out: Array, scale: float, a: Array, count: int) -> None:
    for j in range(count):
        out[j] += scale * a[j]


@inline
def add_product(out: Array, scale: float, a: Array, b: Array, count: int) -> None:
    for j in range(count):
        out[j] += scale * a[j] * b[j]


@inline
def add_up(a: Array, count: int) -> float:
    result = 0.0
    for j in range(count):
        result += a[j]
    return result
