"""A matrix flattened row after row, or a series of them, one to a line."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers import rows
from qpsjax.readers.cells import is_number, is_word
from qpsjax.readers.demand import Demand, check_ports
from qpsjax.readers.files import place
from qpsjax.readers.numerals import parse_numbers
from qpsjax.readers.source import Source


def is_flat_size(count: int) -> bool:
    return count > 1 and math.isqrt(count) ** 2 == count


def mean_of(flat: np.ndarray) -> Demand:
    """From (matrices, N^2) values."""
    count, size = flat.shape
    if not is_flat_size(size):
        raise InputError(f"{size} numbers are not a flattened matrix, which has N x N of them")
    check_ports(ports := math.isqrt(size))
    matrix = (flat / count).sum(axis=0).reshape(ports, ports)
    note = f"the first {ports} numbers are taken as the row of input 0"
    if count == 1:
        return Demand(matrix, "a flattened matrix", notes=(note,))
    return Demand(matrix, f"the mean of a series of {count} matrices", notes=(note,))


def time_columns(source: Source) -> int:
    """How many cells start each line with its time: dates, or one number that rises."""
    sample = [row.cells for row in source.numeric_sample]
    if dates := len(list(itertools.takewhile(lambda c: is_word(c) and c[0].isdigit(), sample[0]))):
        return dates
    firsts = [cells[0].zfill(30) for cells in sample if is_number(cells[0])]
    rises = len(firsts) > 1 and all(a < b for a, b in itertools.pairwise(firsts))
    return int(rises and len(sample[0]) > 5 and is_flat_size(len(sample[0]) - 1))


def read(source: Source) -> Demand:
    if not source.numeric_sample:
        raise InputError("holds no numbers")
    start = next(row for row in source.sample if not all(map(is_word, filter(None, row.cells))))
    length, first = len(source.numeric_sample[0].cells), time_columns(source)
    width, lines = length - first, []
    check_ports(math.isqrt(width))

    def cells_by_line() -> Iterator[str]:
        for row in rows.split(source.lines(start.line), source.separator):
            if len(row.cells) != length or any("\n" in cell for cell in row.cells):
                raise InputError(f"line {row.line} has {len(row.cells)} cells, others {length}")
            lines.append(row.line)
            yield "\n".join(row.cells[first:])

    values = parse_numbers(
        "\n".join(cells_by_line()),
        lambda index: place(lines[index // width], first + index % width),
        source.separator,
    )
    demand = mean_of(values.reshape(1, -1) if width == 1 else values.reshape(-1, width))
    return (
        demand.noting("each line starts with its time, which is not replayed") if first else demand
    )
