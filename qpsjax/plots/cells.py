"""The cells of a table for a paper: their digits, their marks, and which is in bold."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from qpsjax.metrics import Metric
from qpsjax.plots.columns import Row, finite
from qpsjax.plots.labels import OWN_LABEL

_WORDS = {"unstable": "unstable", "budget": "unfinished"}
_DIGITS_WITHOUT_INTERVAL, _DIGITS_IF_EXACT = 4, 7
_PLAIN_POWERS = range(-3, 7)  # of ten, at which a number needs no exponent


class Number(NamedTuple):
    """A number in a table: (mean ± half_width) x 10^exponent."""

    mean: str
    half_width: str = ""
    exponent: int = 0
    is_bold: bool = False
    is_doubtful: bool = False  # Its run warned that it may be wrong.


Cell = Number | str | None  # a number, a word, or nothing


class _Estimate(NamedTuple):
    mean: float
    low: float | None
    high: float | None


def _power(number: float) -> int:
    return int(f"{number:e}".partition("e")[2])


def _digits(number: float, decimals: int) -> str:
    return f"{round(number, decimals) + 0.0:.{max(decimals, 0)}f}"  # never -0


def rounded(mean: float, low: float | None, high: float | None) -> Number:
    """A mean to the digits that its interval supports.

    The half-width is that of the wider side. It has one digit, or two if the first is 1 or 2.
    """
    half = 0.0 if low is None or high is None else max(high - mean, mean - low)
    power = _power(max(abs(mean), half))
    exponent = 0 if power in _PLAIN_POWERS else power
    unit = 10.0**exponent
    if half < 10.0 ** (power - 12):  # no more than a float's own error
        if mean % 1 == 0:
            return Number(_digits(mean, 0))
        digits = _DIGITS_WITHOUT_INTERVAL if high is None else _DIGITS_IF_EXACT
        text = _digits(mean / unit, max(digits - 1 - power + exponent, 0))
        is_padded = high is not None and "." in text
        return Number(text.rstrip("0").rstrip(".") if is_padded else text, "", exponent)
    decimals = exponent - _power(half) + (f"{half:e}"[0] in "12")
    if not exponent and mean % 1 == half % 1 == 0:  # as a percentile is whole slots
        decimals = min(decimals, 0)
    return Number(_digits(mean / unit, decimals), _digits(half / unit, decimals), exponent)


def _word(row: Row, metric: Metric) -> str | None:
    """What stands in place of a number that would mislead."""
    has_number = metric.exists_if_unstable and row.get(metric.name) is not None
    if has_number and row["status"] != "budget":
        return None
    if row["status"] == "fixed" and "still drifting" in (row.get("note") or ""):
        return "unsettled"
    return _WORDS.get(row["status"])


def _is_doubtful(row: Row) -> bool:
    return row["status"] == "fixed" and bool(row.get("note"))


def _estimate(row: Row, columns: Sequence[str]) -> _Estimate | None:
    mean, low, high, *_ = [*(finite(row, column) for column in columns), None, None, None]
    return None if mean is None else _Estimate(mean, low, high)


def _paired(row: Row, baseline: Row, metric: Metric) -> _Estimate | None:
    """The interval of a row's difference from another, if that is its baseline."""
    found = _estimate(row, metric.difference)
    if not found or row.get("baseline") != baseline.get(OWN_LABEL, baseline["scheduler"]):
        return None
    # Rows of several sweeps may have been put together.
    is_of_these = math.isclose(found.mean, row[metric.name] - baseline[metric.name], rel_tol=1e-9)
    return found if is_of_these and found.high is not None else None


def _is_below(first: Row, second: Row, metric: Metric) -> bool:
    """Whether one mean is significantly below another.

    Intervals that do not overlap show it whatever the runs' correlation. A paired one is sharper.
    """
    lower, upper = (_estimate(row, metric.columns) for row in (first, second))
    if not lower or not upper or lower.high is None or upper.low is None:
        return False
    if paired := _paired(first, second, metric):
        return paired.high is not None and paired.high < 0
    if paired := _paired(second, first, metric):
        return paired.low is not None and paired.low > 0
    return lower.high < upper.low


def _leads(
    row: Row, rivals: Sequence[Row], metric: Metric, best: str, beats_unstable: bool
) -> bool:
    """Whether a row is significantly better than each of its rivals."""

    def beats(rival: Row) -> bool:
        if rival["status"] == "unstable":
            return beats_unstable
        pair = (row, rival) if best == "lowest" else (rival, row)
        return not _is_doubtful(rival) and _is_below(*pair, metric)

    estimate = _estimate(row, metric.columns)
    is_sure = estimate is not None and estimate.high is not None and not _is_doubtful(row)
    return best != "none" and is_sure and bool(rivals) and all(map(beats, rivals))


def cells_of(
    line: Sequence[Row | None], metric: Metric, best: str, beats_unstable: bool
) -> list[Cell]:
    """The cells of one line of a table, which has a row or None for each scheduler.

    An unstable rival is beaten only if `best` is the end that is better for a switch.
    """

    def cell(place: int, row: Row | None) -> Cell:
        if row is None:
            return None
        if word := _word(row, metric):
            return word
        if not (estimate := _estimate(row, metric.columns)):
            return None
        rivals = [other for index, other in enumerate(line) if other and index != place]
        is_bold = _leads(row, rivals, metric, best, beats_unstable)
        return rounded(*estimate)._replace(is_bold=is_bold, is_doubtful=_is_doubtful(row))

    return [cell(place, row) for place, row in enumerate(line)]
