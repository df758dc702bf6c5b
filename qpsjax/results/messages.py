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


def _cells(values: np.ndarray) -> np.ndarray:
    """A column for `%s`. A float is slow to spell, so each distinct one is spelt once."""
    if values.dtype.kind != "f":
        return values
    distinct, places = np.unique(values, return_inverse=True)
    return np.array(list(map(str, distinct.tolist())), object)[places]


def as_csv(every: list[tuple[dict[str, Any], Messages]]) -> Iterator[str]:
    """messages.csv in parts, as there may be millions. Each row starts with its point's columns."""
    for index, (point, messages) in enumerate(every):
        columns = vars(messages) | {"slowdown": messages.slowdown}
        columns["completion"] = _whole_if_they_are(messages.completion)
        if not index:
            yield tables.csv_line([*point, *columns, "format_version"])
        named = (tables.csv_cell(*cell) for cell in point.items())
        before = tables.csv_line(named).removesuffix("\n").replace("%", "%%")
        line = ",".join([before, *["%s"] * len(columns), f"{tables.CSV_VERSION}\n"])
        cells = list(map(_cells, columns.values()))
        for first in range(0, len(messages.size), _ROWS_AT_ONCE):
            part = np.array([column[first : first + _ROWS_AT_ONCE] for column in cells], object)
            yield (line * part.shape[1]) % tuple(part.T.ravel().tolist())
