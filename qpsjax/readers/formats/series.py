"""A matrix flattened row after row, or a series of them, one to a line."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand, check_ports
from qpsjax.readers.text import rows
from qpsjax.readers.text.cells import is_number, is_word, only_rises, parse_numbers
from qpsjax.readers.text.files import place
from qpsjax.readers.text.input_file import InputFile

NUMBERS_WITH_ESTIMATES = 5


def is_flat_size(count: int) -> bool:
    """Whether so many numbers could be a flattened square matrix."""
    return count > 1 and math.isqrt(count) ** 2 == count


def lacks_only_diagonal(is_empty: ArrayLike) -> bool:
    """Whether the columns that are all 0 are just those of a flattened matrix's diagonal."""
    return np.array_equal(is_empty, np.eye(math.isqrt(np.size(is_empty)), dtype=bool).ravel())


def mean_of(flat: np.ndarray) -> Demand:
    """The mean of flattened matrices, given as (matrices, N^2) values."""
    count, size = flat.shape
    if not is_flat_size(size):
        raise InputError(f"{size} numbers are not a flattened matrix, which has N x N of them")
    check_ports(ports := math.isqrt(size))
    matrix = (flat / count).sum(axis=0).reshape(ports, ports)
    note = f"the first {ports} numbers are taken as the row of input 0"
    form = "a flattened matrix" if count == 1 else f"the mean of a series of {count} matrices"
    return Demand(matrix, form, notes=(note,))


def time_columns(file: InputFile) -> int:
    """How many cells start each line with its time: dates, or one number that rises."""
    sample = [row.cells for row in file.numeric_sample]
    if dates := len(list(itertools.takewhile(lambda c: is_word(c) and c[0].isdigit(), sample[0]))):
        return dates
    rises = only_rises([cells[0] for cells in sample if is_number(cells[0])])
    return int(rises and len(sample[0]) > 5 and is_flat_size(len(sample[0]) - 1))


def read_estimates(file: InputFile) -> Demand:
    """The mean of a series like Abilene's, with a measurement and four estimates for each pair."""
    demand = read(file, NUMBERS_WITH_ESTIMATES)
    return demand.with_notes(f"of each pair's {NUMBERS_WITH_ESTIMATES} numbers, the first is taken")


def read(file: InputFile, per_pair: int = 1) -> Demand:
    """The mean of a series, from the first of each pair's numbers."""
    if not file.numeric_sample:
        raise InputError("holds no numbers")
    start = next(row for row in file.sample if not all(map(is_word, filter(None, row.cells))))
    length, first = len(file.numeric_sample[0].cells), time_columns(file)
    width, lines, cells = length - first, [], []
    check_ports(math.isqrt(width // per_pair))
    if width % per_pair:
        raise InputError(f"a line has {width} numbers, which are not {per_pair} for each pair")
    for row in rows.split(file.lines(start.line), file.separator):
        if len(row.cells) != length or any("\n" in cell for cell in row.cells):
            raise InputError(f"line {row.line} has {len(row.cells)} cells, others {length}")
        lines.append(row.line)
        cells.append("\n".join(row.cells[first:]))
    values = parse_numbers(
        "\n".join(cells), lambda i: place(lines[i // width], first + i % width), file.separator
    )
    demand = mean_of(values.reshape((1, -1) if width == 1 else (-1, width))[:, ::per_pair])
    note = "each line starts with its time, which is not replayed"
    return demand.with_notes(note) if first else demand
