"""Reading .npz files that may be larger than this host's memory."""

import math
import zipfile
from pathlib import Path

import numpy as np
from numpy.lib import format as npy


def verify(path: Path) -> None:
    """Reads a whole archive, and raises `ValueError` if a checksum is wrong."""
    with zipfile.ZipFile(path) as archive:
        if name := archive.testzip():
            raise ValueError(f"wrong checksum for {name}")


def _rows_of(archive: zipfile.ZipFile, name: str, rows: range) -> np.ndarray:
    with archive.open(name) as file:
        is_short = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
        (_, *shape), is_fortran, dtype = read_header(file)
        if is_fortran:
            file.seek(0)
            return npy.read_array(file)[rows.start : rows.stop]
        row_bytes = math.prod(shape) * dtype.itemsize
        file.seek(file.tell() + rows.start * row_bytes)
        return np.frombuffer(file.read(len(rows) * row_bytes), dtype).reshape(len(rows), *shape)


def read_rows(path: Path, prefix: str, rows: range) -> dict[str, np.ndarray]:
    """These rows of each array whose name has the prefix, by the rest of its name."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.startswith(prefix)]
        return {name[len(prefix) : -len(".npy")]: _rows_of(archive, name, rows) for name in names}
