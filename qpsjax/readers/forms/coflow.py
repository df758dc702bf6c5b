"""The coflow benchmark's traces. Each reducer's megabytes come evenly from the coflow's mappers.

After `ports coflows`, a line is: id, time, M, M mappers, R, and R times `reducer:megabytes`.
"""

import re

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import TIMES_NOTE, Demand, check_ports
from qpsjax.readers.text.source import Source

_SIZES = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})\s*")


def fits(source: Source) -> bool:
    lines = [line for _, line in source.first_lines[:2]]
    return len(lines) == 2 and bool(_SIZES.fullmatch(lines[0]) and re.search(r"\s\d+:", lines[1]))


def _add(matrix: np.ndarray, cells: list[str]) -> None:
    """Raises ValueError or IndexError on a line that is no coflow."""
    end = 3 + int(cells[2])
    mappers, shares = list(map(int, cells[3:end])), [cell.split(":") for cell in cells[end + 1 :]]
    reducers, sizes = [int(port) for port, _ in shares], np.array([float(mb) for _, mb in shares])
    is_sound = mappers and min(mappers + reducers) >= 0 and (sizes >= 0).all()
    if not is_sound or len(shares) != int(cells[end]):
        raise ValueError
    np.add.at(matrix, np.ix_(mappers, reducers), sizes / len(mappers))


def read(source: Source) -> Demand:
    lines = source.lines()
    if not (sizes := _SIZES.fullmatch(next(lines, (0, ""))[1])):
        raise InputError("should start with the count of ports and the count of coflows")
    check_ports(ports := int(sizes[1]))
    matrix, count = np.zeros((ports, ports)), 0
    for number, line in lines:
        try:
            _add(matrix, line.split())
        except (ValueError, IndexError):
            raise InputError(
                f"line {number}: should hold an id, a time, M, M mappers, R, and R times "
                f"reducer:megabytes, with ports from 0 to {ports - 1}"
            ) from None
        count += 1
    if count != int(sizes[2]):
        raise InputError(f"promises {sizes[2]} coflows, and holds {count}")
    return Demand(matrix, "a coflow trace", notes=(TIMES_NOTE,))
