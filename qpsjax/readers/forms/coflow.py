"""The coflow benchmark's traces. Each reducer's megabytes come evenly from the coflow's mappers.

After `ports coflows`, a line is: id, time, M, M mappers, R, and R times `reducer:megabytes`.
"""

import re
from typing import NamedTuple

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import TIMES_NOTE, Demand, Timed, check_ports
from qpsjax.readers.text.source import Source

_SIZES = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})\s*")
_MEGABYTE = 2**20  # as in the benchmark's own simulator


def fits(source: Source) -> bool:
    lines = [line for _, line in source.first_lines[:2]]
    return len(lines) == 2 and bool(_SIZES.fullmatch(lines[0]) and re.search(r"\s\d+:", lines[1]))


class _Coflow(NamedTuple):
    line: int
    time: float
    ends: np.ndarray  # (2, pairs)
    megabytes: np.ndarray


def _coflow(line: int, cells: list[str], ports: int, is_trace: bool) -> _Coflow:
    """Raises ValueError or IndexError on a line that is no coflow."""
    end, time = 3 + int(cells[2]), float(cells[1]) if is_trace else 0.0
    mappers, shares = list(map(int, cells[3:end])), [cell.split(":") for cell in cells[end + 1 :]]
    reducers, sizes = [int(port) for port, _ in shares], np.array([float(mb) for _, mb in shares])
    are_ports = mappers and all(0 <= port < ports for port in mappers + reducers)
    is_sound = are_ports and (sizes >= 0).all() and 0 <= time < np.inf
    if not is_sound or len(shares) != int(cells[end]):
        raise ValueError
    ends = np.array([np.repeat(mappers, len(reducers)), np.tile(reducers, len(mappers))], np.int32)
    return _Coflow(line, time, ends, np.tile(sizes / len(mappers), len(mappers)))


def _timed(coflows: list[_Coflow]) -> Timed:
    """A message for each mapper and reducer."""
    lines, times, ends, megabytes = zip(*coflows, strict=True)
    counts = list(map(len, megabytes))
    each_time, each_line = np.repeat(times, counts), np.repeat(lines, counts)
    return Timed(each_time, np.hstack(ends), np.hstack(megabytes), each_line, _MEGABYTE)


def read(source: Source) -> Demand:
    lines = source.lines()
    if not (sizes := _SIZES.fullmatch(next(lines, (0, ""))[1])):
        raise InputError("should start with the count of ports and the count of coflows")
    check_ports(ports := int(sizes[1]))
    matrix, count, kept = np.zeros((ports, ports)), 0, []
    for number, line in lines:
        try:
            coflow = _coflow(number, line.split(), ports, source.is_trace)
        except (ValueError, IndexError):
            raise InputError(
                f"line {number}: should hold an id, a time, M, M mappers, R, and R times "
                f"reducer:megabytes, with ports from 0 to {ports - 1}"
            ) from None
        np.add.at(matrix, tuple(coflow.ends), coflow.megabytes)
        kept += [coflow] * source.is_trace
        count += 1
    if count != int(sizes[2]):
        raise InputError(f"promises {sizes[2]} coflows, and holds {count}")
    if kept:
        return Demand(matrix, "a coflow trace", timed=_timed(kept))
    return Demand(matrix, "a coflow trace", notes=(TIMES_NOTE,))
