"""From cells to times: numbers, or dates as in 2024-05-17 09:30:00.25."""

import datetime
import re

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.text.files import quoted
from qpsjax.readers.text.numerals import Where, parse_numbers

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def _seconds_from_dates(cells: list[str], where: Where) -> np.ndarray:
    seconds, first = np.empty(len(cells)), None
    for index, cell in enumerate(cells):
        try:
            moment = datetime.datetime.fromisoformat(cell)
            first = first or moment
            seconds[index] = (moment - first).total_seconds()
        except (ValueError, TypeError):
            raise InputError(
                f"{where(index)}: {quoted(cell)} is no date like the first; write all alike"
            ) from None
    return seconds - seconds.min()


def parse_times(cells: str, where: Where, separator: str) -> np.ndarray:
    """The cells come as one text, a cell to a line. Dates give the seconds since the earliest."""
    if empty := re.search("^$", cells, re.MULTILINE):
        place = where(cells.count("\n", 0, empty.start()))
        raise InputError(f"{place} has no time; give it one, or delete it")
    if _DATE.match(cells):
        return _seconds_from_dates(cells.split("\n"), where)
    return parse_numbers(cells, where, separator)
