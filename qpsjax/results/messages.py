"""The figures of each class of size, and of each message of a trace; and their tables."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from qpsjax.model.trace import Trace
from qpsjax.results import tables

_ROWS_AT_ONCE = 2**16


@dataclasses.dataclass(frozen=True, kw_only=True)
class SizeClass:
    """The messages of `size_low` to `size_high` packets. The other fields are as in a `Result`."""

    size_low: int
    size_high: int
    mean_size: float
    messages: int  # that finished, in all replicas; or of a trace, those in it
    mean_completion: float | None = None
    completion_low: float | None = None
    completion_high: float | None = None
    mean_slowdown: float | None = None
    slowdown_low: float | None = None
    slowdown_high: float | None = None
    p99_slowdown: float | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Messages:
    """(M,) arrays for a trace's messages, in the file's order.

    Attributes:
        line: of the file.
        input: a port's number.
        output: a port's number.
        start: a slot.
        size: in packets.
        completion: in slots; the mean over the replicas.
    """

    line: np.ndarray
    input: np.ndarray
    output: np.ndarray
    start: np.ndarray
    size: np.ndarray
    completion: np.ndarray

    @property
    def slowdown(self) -> np.ndarray:
        return self.completion / self.size


def to_store(trace: Trace, completions: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays of `Messages`, by name."""
    columns = trace.lines, trace.inputs, trace.outputs, trace.starts, trace.sizes
    order = np.argsort(trace.lines, kind="stable")
    return vars(Messages(*(column[order] for column in (*columns, completions))))


def _whole_if_they_are(values: np.ndarray) -> np.ndarray:
    return values if (values % 1).any() else values.astype(np.int64)


def _spelt(values: np.ndarray) -> np.ndarray:
    """Numbers of at least 0 as rows of characters, with null bytes for padding.

    Python would take most of a large replay's time to spell each of them by itself.
    """
    if values.dtype.kind == "f":
        distinct = np.unique(values)
        words = np.array(list(map(str, distinct.tolist())), bytes)
        return words[np.searchsorted(distinct, values), None].view(np.uint8)
    powers = 10 ** np.arange(len(str(values.max())), dtype=values.dtype)[::-1]
    digits = np.stack([(values // power % 10 + ord("0")).astype(np.uint8) for power in powers], 1)
    digits[:, :-1] *= values[:, None] >= powers[:-1]  # no leading 0s
    return digits


def _lines(columns: list[np.ndarray], before: str, after: str) -> str:
    """A line for each row of these columns, between two texts."""
    comma = np.full((len(columns[0]), 1), ord(","), np.uint8)
    cells = np.hstack([part for column in columns for part in (_spelt(column), comma)])
    cells[:, -1] = ord("\n")
    text = cells.tobytes().translate(None, b"\0").decode().removesuffix("\n")
    return before + text.replace("\n", after + before) + after


def as_csv(every: list[tuple[dict[str, Any], Messages]]) -> Iterator[str]:
    """messages.csv in parts, as there may be millions. Each row starts with its point's columns."""
    for index, (point, messages) in enumerate(every):
        columns = vars(messages) | {"slowdown": messages.slowdown}
        columns["completion"] = _whole_if_they_are(messages.completion)
        if not index:
            yield tables.csv_line([*point, *columns, "format_version"])
        named = (tables.csv_cell(*cell) for cell in point.items())
        before = tables.csv_line(named).removesuffix("\n")
        for first in range(0, len(messages.size), _ROWS_AT_ONCE):
            part = [column[first : first + _ROWS_AT_ONCE] for column in columns.values()]
            yield _lines(part, f"{before},", f",{tables.CSV_VERSION}\n")
