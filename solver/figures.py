"""Arithmetic on one number for each member, such as a cost or a damping.

Many members' figures are an array. A lone member's is a NumPy scalar, which gives the same bits in
a twentieth of the time. The two kinds mix freely, so a method is written once for both.
"""

from typing import Any, TypeAlias

import numpy as np

from fitq.solver.arrays import Array, dot

Figures: TypeAlias = Any
"""A (members,) array, or one NumPy scalar that holds for all the members."""


def figures(array: Array) -> Figures:
    return array[0] if len(array) == 1 else array


def by_parameter(x: Array) -> Array:
    """Give an array in which entry i is the members' figures for parameter i."""
    return np.asarray(x[0] if len(x) == 1 else x.T)


def inner(a: Array, b: Array) -> Figures:
    """Give the inner product of each member's two vectors."""
    return a[0].dot(b[0]) if len(a) == 1 else dot(a, b)


def column(values: Figures) -> Figures:
    """Shape figures so that they multiply a (members, parameters) array."""
    return values[:, None] if values.ndim else values


def either(condition: Figures, if_true: Figures | float, if_false: Figures | float) -> Figures:
    """Do as `np.where`, for floats."""
    if condition.ndim:
        return np.where(condition, if_true, if_false)
    return np.float64(if_true if condition else if_false)


def at_least(values: Figures, least: float) -> Figures:
    """Do as `np.maximum`, which keeps NaN."""
    if values.ndim:
        return np.maximum(values, least)
    return np.float64(least) if values < least else values
