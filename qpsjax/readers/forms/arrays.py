"""A NumPy file: a matrix, a flattened one, or a series of either."""

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand, Doubt
from qpsjax.readers.forms import series
from qpsjax.readers.text import npy
from qpsjax.readers.text.source import Source


def fits(source: Source) -> bool:
    return npy.holds_arrays(source.content)


def _as_series(values: np.ndarray) -> Demand:
    shape = values.shape
    if len(shape) == 3 and shape[1] == shape[2]:
        return series.mean_of(values.reshape(len(values), -1))
    if len(shape) < 3 and series.is_flat_size(shape[-1]):
        return series.mean_of(np.atleast_2d(values))
    raise InputError(f"not square: shape {shape}; give (N, N), or (T, N, N) for a series")


def _by_shape(values: np.ndarray) -> Demand:
    is_square = values.ndim == 2 and values.shape[0] == values.shape[1]
    return Demand(values, "a NumPy array") if is_square else _as_series(values)


def read(source: Source) -> Demand:
    return _by_shape(npy.read_array(source.content))


def read_series(source: Source) -> Demand:
    return _as_series(npy.read_array(source.content))


def read_with_doubts(source: Source) -> Demand:
    values = npy.read_array(source.content)
    if values.ndim == 2 and series.is_flat_size(width := values.shape[1]):
        is_like_a_series = series.lacks_only_diagonal(~values.any(axis=0))
        if len(values) == width > 4 and is_like_a_series:
            raise Doubt("fits two forms, so say which", "numpy", "series")
        if 0 < abs(len(values) - width) <= 2 and not is_like_a_series:
            raise Doubt(
                f"not square: shape {values.shape}, as if rows were lost or added", "series"
            )
    return _by_shape(values)
