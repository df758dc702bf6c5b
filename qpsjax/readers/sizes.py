"""A distribution of sizes from a file: for each point, a size and a cumulative share."""

import itertools
import os
import re
from typing import NamedTuple

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.text import headings, rows, units
from qpsjax.readers.text.cells import counts_up, is_missing, is_number, only_rises
from qpsjax.readers.text.files import quoted, read_bytes
from qpsjax.readers.text.input_file import InputFile, is_value
from qpsjax.readers.text.rows import Row

_LAYOUT = "give a line for each point: a size first, and last the share of messages up to that size"
_ROUNDING = 1e-3  # by which the last share may miss the whole
_STATED_MEAN = re.compile(r"\W*(?:(?:mean|avg|average)[a-z_ ]*[\s:=,;]+)(\d+\.?\d*)[\s,;]*", re.I)
_FEWEST_POINTS = 3


class Points(NamedTuple):
    """The points of a distribution function."""

    sizes: np.ndarray
    shares: np.ndarray  # up to 1
    unit: units.Unit | None  # of the sizes; None if nothing says
    last_line: int
    means: dict[int, str]  # the mean size as the file states it, by line


def _names(file: InputFile, titles: list[Row], first: Row) -> list[str]:
    """A heading for each column, from the nearest title, or from a comment that names the share."""
    width, comments = len(first.cells), file.comments(first.line)
    for row in reversed(comments + titles):
        names, shares = row.cells, list(map(headings.SHARE.is_named_by, row.cells))
        if len(names) > width == 2 and any(shares):  # split at spaces, as in `size in bytes cdf`
            cut = shares.index(True) or 1
            return [" ".join(names[:cut]), " ".join(names[cut:])]
        if len(names) >= width and (row in titles or any(shares)):
            return names
    return [""] * width


def _size_and_share(names: list[str], body: list[Row]) -> tuple[int, int]:
    """Their columns: by the headings, or else the first and the last."""
    width = len(body[0].cells)
    shares = [index for index, name in enumerate(names) if headings.SHARE.is_named_by(name)]
    shares = [index for index in shares if re.search("(?i)cdf|cum", names[index])] or shares
    others = [index for index in range(width) if index not in (shares or [width - 1])]
    sizes = [index for index in others if headings.SIZE.is_named_by(names[index])]
    for row in [] if shares and sizes else body:
        if len(row.cells) != width or width not in (2, 3):
            fault = f"line {row.line} has {len(row.cells)} cells, where all have two or all three"
            raise InputError(f"{fault}; {_LAYOUT}")
    if not sizes and len(others) == 2:  # of which the first may only number the lines
        first, second = ([row.cells[index] for row in body] for index in others)
        sizes = others if counts_up(first) and only_rises(second) and float(second[-1]) > 1 else []
    for role, found in (("size", sizes), ("share", shares)):
        if len(found) > 1:
            choices = " or ".join(quoted(names[i] or f"column {i + 1}") for i in found)
            raise InputError(f"the {role} could be {choices}; delete one of those columns")
    return (sizes or others)[0], (shares or [width - 1])[0]


def _column(
    file: InputFile, body: list[Row], index: int, role: str, default: units.Unit | None = None
) -> tuple[np.ndarray, units.Unit | None]:
    cells = "\n".join("".join(row.cells[index : index + 1]).replace("\n", " ") for row in body)
    bases = units.SIZE_BASES if role == "size" else ()
    places = [f"line {row.line}" for row in body]
    values, unit = units.parse(cells, places.__getitem__, file.separator, bases, default)
    for point in np.flatnonzero(np.diff(values) < 0)[:1]:
        fault = f"the {role} falls from {values[point]:g} to {values[point + 1]:g}"
        raise InputError(f"{places[point + 1]}: {fault}; {_LAYOUT}, in rising order")
    return values, unit or default


def _starts_with_its_mean(body: list[Row]) -> bool:
    """As Homa's files do. A first point that has lost its share is below the second."""
    try:
        (mean,), (size, *_) = body[0].cells, body[1].cells
        return float(mean) > float(size) and not body[0].empty_at_end
    except (ValueError, IndexError):
        return False


def read_points(path: str | os.PathLike, has_packet_bytes: bool) -> Points:
    """The distribution in a file. `has_packet_bytes` settles a heading such as `packet size`."""
    file = InputFile(read_bytes(path))
    means = {n: mean[1] for n, line in file.opening() if (mean := _STATED_MEAN.fullmatch(line))}
    has_declaration = rows.declared_separator(file.first_lines)[0] is not None
    found = [row for row in rows.split(file.lines(), file.separator) if row.line not in means]

    def is_title(row: Row) -> bool:  # a damaged first point is none: it is kept, to be reported
        return not any(is_value(cell) or is_missing(cell) for cell in (row.cells[0], row.cells[-1]))

    titles = list(itertools.takewhile(is_title, found[has_declaration:]))
    if not (body := found[has_declaration + len(titles) :]):
        raise InputError(f"holds no numbers; {_LAYOUT}")
    if _starts_with_its_mean(body):
        mean_row, *body = body
        means[mean_row.line] = mean_row.cells[0]
    names, last = _names(file, titles, body[0]), f"line {body[-1].line}"
    size, share = _size_and_share(names, body)
    stated = headings.units_in(names[size], units.SIZE_BASES)
    if len(possible := units.preferring_bytes(stated, has_packet_bytes)) > 1:
        raise InputError(f"{quoted(names[size])} could be in {units.either(possible)}; write which")
    sizes, unit = _column(file, body, size, "size", *possible)
    shares, _ = _column(file, body, share, "share")
    whole = next((top for top in (1, 100) if abs(shares[-1] / top - 1) <= _ROUNDING), None)
    if whole is None:
        raise InputError(f"{last}: the shares end at {shares[-1]:g}, not 1 or 100; {_LAYOUT}")
    if not sizes[-1] or (sizes[-1] <= 1 and whole == 100 and not unit):
        raise InputError(f"{last}: the sizes end at {sizes[-1]:g}; {_LAYOUT}")
    return Points(sizes, shares / shares[-1], unit, body[-1].line, means)


def is_distribution(file: InputFile) -> bool:
    """Whether it has sizes first and cumulative shares last, which end at 1 or 100."""
    numeric = [row.cells for row in file.spread_sample if all(map(is_number, row.cells))]
    points = [cells for cells in numeric if len(cells) == len(numeric[-1])]
    if len(points) < _FEWEST_POINTS or len(points[0]) not in (2, 3):
        return False
    try:
        sizes, *between, shares = np.array([[c.rstrip("% ") for c in p] for p in points], float).T
    except ValueError:
        return False
    rise = all((np.diff(values) >= 0).all() and np.ptp(values) for values in (sizes, shares))
    is_whole = shares[-1] == 100 or (abs(shares[-1] - 1) < _ROUNDING and (shares % 1).any())
    # Whole numbers that vary between the two would be destinations.
    return rise and is_whole and all(np.ptp(rest) == 0 or (rest % 1).any() for rest in between)
