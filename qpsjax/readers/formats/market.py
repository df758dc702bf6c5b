"""Matrix Market, by SciPy. It reads `1,5` as 1 and skips surplus cells, so we check first."""

import io
import re

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand, check_ports
from qpsjax.readers.text.cells import check_amounts, whole_number
from qpsjax.readers.text.input_file import InputFile

_BANNER = re.compile(r"^[ \t\"]*%+ *MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_USUAL_KIND = "matrix coordinate real general"
_VALUE = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def has_banner(file: InputFile) -> bool:
    """Whether it has a line that starts with `%%MatrixMarket`."""
    return _BANNER.search(file.text, 0, 1 << 16) is not None


def read(file: InputFile) -> Demand:
    """The matrix in a Matrix Market file."""
    from scipy import io as scipy_io  # slow to import

    banner = _BANNER.search(file.text)
    kind = re.findall(r"[a-z-]+", banner[1].lower() if banner else _USUAL_KIND)
    if len(kind) != 4 or "complex" in kind:
        raise InputError(f"the Matrix Market banner should read like '{_USUAL_KIND}'")
    number, line = file.first_lines[0] if file.first_lines else (1, "")
    sizes, is_sparse = list(map(whole_number, line.split())), kind[1] == "coordinate"
    if len(sizes) != 2 + is_sparse or None in sizes or not (ports := sizes[0]):
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise InputError(f"line {number}: should hold the counts of {wanted}")
    if ports != sizes[1]:
        raise InputError(f"not square: line {number} says {ports} x {sizes[1]}")
    check_ports(ports)
    cells = [r"\d+"] * (2 * is_sparse) + [_VALUE] * (kind[2] != "pattern")
    entry, body = re.compile(r"\s+".join(cells), re.ASCII), []
    for later, line in file.lines(number + 1):
        if not entry.fullmatch(line.strip()):
            raise InputError(f"line {later}: should hold {len(cells)} plain numbers")
        body.append(line.strip().replace("+", ""))
    dense = ports**2 if "general" in kind else ports * (ports + 1) // 2
    if len(body) != (count := sizes[2] if is_sparse else dense):
        raise InputError(f"line {number} promises {count} entries, and {len(body)} follow")
    kind[2] = "pattern" if kind[2] == "pattern" else "real"
    head = [f"%%MatrixMarket {' '.join(kind)}", " ".join(map(str, sizes))]
    try:
        found = scipy_io.mmread(io.BytesIO("\n".join([*head, *body, ""]).encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"^Line \d+: ", "", str(error))
        raise InputError(f"is not valid Matrix Market, whose ports count from 1: {cause}") from None
    check_amounts(np.asarray(found.data if is_sparse else found.T), lambda i: f"entry {i + 1}")
    return Demand(np.asarray(found.toarray() if is_sparse else found, float), "Matrix Market")
