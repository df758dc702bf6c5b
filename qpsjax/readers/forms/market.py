"""Matrix Market, by SciPy. It reads `1,5` as 1 and skips surplus cells, so we check first."""

import io
import re

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand, check_ports
from qpsjax.readers.text.cells import whole_number
from qpsjax.readers.text.numerals import check_amounts
from qpsjax.readers.text.source import Source

_BANNER = re.compile(r"^[ \t\"]*%+ *MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_USUAL_KIND = "matrix coordinate real general"
_VALUE = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def fits(source: Source) -> bool:
    return _BANNER.search(source.text, 0, 1 << 16) is not None


def _body(source: Source, start: int, is_sparse: bool, has_values: bool) -> list[str]:
    cells = [r"\d+"] * (2 * is_sparse) + [_VALUE] * has_values
    entry, body = re.compile(r"\s*" + r"\s+".join(cells) + r"\s*", re.ASCII), []
    for number, line in source.lines(start):
        if not entry.fullmatch(line):
            raise InputError(f"line {number}: should hold {len(cells)} plain numbers")
        body.append(line.strip().replace("+", ""))
    return body


def read(source: Source) -> Demand:
    from scipy import io as scipy_io  # slow to import

    banner = _BANNER.search(source.text)
    kind = re.findall(r"[a-z-]+", banner[1].lower() if banner else _USUAL_KIND)
    if len(kind) != 4 or "complex" in kind:
        raise InputError(f"the Matrix Market banner should read like '{_USUAL_KIND}'")
    number, line = source.first_lines[0] if source.first_lines else (1, "")
    sizes, is_sparse = list(map(whole_number, line.split())), kind[1] == "coordinate"
    if len(sizes) != 2 + is_sparse or None in sizes or not (ports := sizes[0]):
        raise InputError(
            f"line {number}: should hold the rows, columns{' and entries' * is_sparse}"
        )
    if ports != sizes[1]:
        raise InputError(f"not square: line {number} says {ports} x {sizes[1]}")
    check_ports(ports)
    body = _body(source, number + 1, is_sparse, kind[2] != "pattern")
    triangle = ports * (ports + 1) // 2
    if len(body) != (
        count := sizes[2] if is_sparse else ports**2 if "general" in kind else triangle
    ):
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
