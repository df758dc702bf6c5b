"""A NumPy file: a matrix, a flattened one, or a series of either."""

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers import binary
from qpsjax.readers.demand import Demand
from qpsjax.readers.forms import series
from qpsjax.readers.source import Source


def fits(source: Source) -> bool:
    return binary.holds_arrays(source.content)


def from_array(values: np.ndarray, form: str) -> Demand:
    shape = values.shape
    if len(shape) == 2 and shape[0] == shape[1]:
        return Demand(values, form)
    if len(shape) == 3 and shape[1] == shape[2]:
        return series.mean_of(values.reshape(len(values), -1))
    is_nearly_square = len(shape) == 2 and abs(shape[0] - shape[1]) <= 2
    if len(shape) < 3 and series.is_flat_size(shape[-1]) and not is_nearly_square:
        return series.mean_of(np.atleast_2d(values))
    raise InputError(f"not square: shape {shape}; give (N, N), or (T, N, N) for a series")


def read(source: Source) -> Demand:
    return from_array(binary.read_array(source.content), "a NumPy array")
