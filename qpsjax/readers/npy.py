"""NumPy's .npy format, with the header checked before any array is made."""

import io
import math
import tokenize

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError

MAGIC = np.lib.format.MAGIC_PREFIX


def parse_npy(content: bytes) -> np.ndarray:
    """A two-dimensional float64 array. Nothing is ever unpickled."""
    stream = io.BytesIO(content)
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise InputError("the .npy header is damaged; write it again with numpy.save") from None
    if dtype.kind not in "biuf":
        raise InputError(f"holds {dtype.name} values; save an array of real numbers")
    if len(shape) != 2 or min(shape) < 1:
        raise InputError(f"holds an array of shape {shape}; save one with rows and columns")
    if max(shape) > limits.MAX_PORTS:
        raise InputError(f"too large: shape {shape}; the limit is {limits.MAX_PORTS} ports")
    payload = stream.read()
    expected_bytes = math.prod(shape) * dtype.itemsize
    if len(payload) != expected_bytes:
        fault = "is cut short" if len(payload) < expected_bytes else "has data after its array"
        raise InputError(f"{fault}; write one array to it with numpy.save")
    array = np.frombuffer(payload, dtype).reshape(shape, order="F" if fortran_order else "C")
    with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
        return np.array(array, np.float64, order="C")
