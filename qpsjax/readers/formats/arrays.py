"""NumPy's .npy and .npz files: a matrix, a flattened one, or a series of either.

Sizes are checked before any array is made, and nothing is unpickled.
"""

import io
import math
import tokenize
import zipfile
import zlib

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.demand import Ambiguous, Demand
from qpsjax.readers.formats import series
from qpsjax.readers.text import files
from qpsjax.readers.text.cells import check_amounts
from qpsjax.readers.text.input_file import InputFile

_NPY_MAGIC, _ZIP_MAGIC = np.lib.format.MAGIC_PREFIX, b"PK\x03\x04"


def _members(content: bytes) -> list[str]:
    """The arrays in a .npz; none for another file."""
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist() if content[:4] == _ZIP_MAGIC else []
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return []
    return names if all(name.endswith(".npy") for name in names) else []


def holds_arrays(content: bytes) -> bool:
    """Whether it is a .npy or a .npz."""
    return content.startswith(_NPY_MAGIC) or bool(_members(content))


def read_array(content: bytes) -> np.ndarray:
    """The file's one array, as float64: finite, and nothing negative."""
    if len(names := _members(content)) > 1:
        found = ", ".join(name.removesuffix(".npy") for name in names[:8])
        raise InputError(f"holds {len(names)} arrays ({found}); save the one with numpy.save")
    values = _parse_npy(_unzipped(content, names[0]) if names else content)
    axes = ("matrix", "row", "column")[-values.ndim :]
    place = ", ".join(f"{axis} {{}}" for axis in axes)
    check_amounts(values, lambda i: place.format(*np.add(np.unravel_index(i, values.shape), 1)))
    return values


def _unzipped(content: bytes, name: str) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if archive.getinfo(name).file_size > files.MAX_FILE_BYTES:
        raise InputError(f"too large: its array has over {files.MAX_FILE_BYTES >> 20} MiB")
    try:
        return archive.read(name)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError("the .npz is damaged; write it again with numpy.savez") from None


def _parse_npy(content: bytes) -> np.ndarray:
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
    if len(shape) not in (1, 2, 3) or min(shape) < 1:
        raise InputError(f"holds an array of shape {shape}; save one with rows and columns")
    if math.prod(shape) > files.MAX_FILE_BYTES:
        raise InputError(f"too large: shape {shape}; the limit is {limits.MAX_PORTS} ports")
    payload = stream.read()
    expected_bytes = math.prod(shape) * dtype.itemsize
    if len(payload) != expected_bytes:
        fault = "is cut short" if len(payload) < expected_bytes else "has data after its array"
        raise InputError(f"{fault}; write one array to it with numpy.save")
    array = np.frombuffer(payload, dtype).reshape(shape, order="F" if fortran_order else "C")
    with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
        return np.array(array, np.float64, order="C")


def read(file: InputFile) -> Demand:
    """The demand in a NumPy file. A square array is a matrix, unless it is named a series."""
    values = read_array(file.content)
    shape, is_flat = values.shape, values.ndim < 3 and series.is_flat_size(values.shape[-1])
    if values.ndim == 2 and is_flat and not file.format_name:
        is_like_a_series = series.lacks_only_diagonal(~values.any(axis=0))
        if shape[0] == shape[1] > 4 and is_like_a_series:
            raise Ambiguous("fits two forms, so say which", "numpy", "series")
        if 0 < abs(shape[0] - shape[1]) <= 2 and not is_like_a_series:
            raise Ambiguous(f"not square: shape {shape}, as if rows were lost or added", "series")
    if values.ndim == 2 and shape[0] == shape[1] and file.format_name != "series":
        return Demand(values, "a NumPy array")
    if is_flat or (values.ndim == 3 and shape[1] == shape[2]):
        return series.mean_of(values.reshape(shape[0] if shape[1:] else 1, -1))
    raise InputError(f"not square: shape {shape}; give (N, N), or (T, N, N) for a series")
