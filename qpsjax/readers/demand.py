"""What was understood of a user's traffic."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers.text.units import Unit

TIMES_NOTE = "times are not replayed, except under arrivals trace"
NO_TIMES = "use arrivals messages, which draws the times"


class Ambiguous(InputError):
    """The refusal of a file that has several readings. Each alternative is a `pattern_format`."""

    def __init__(self, cause: str, *alternatives: str) -> None:
        super().__init__(cause)
        self.alternatives = alternatives


def in_one_line(facts: str, notes: Sequence[str]) -> str:
    """The facts and the notes as one line, whatever line ends a name holds."""
    return " ".join("; ".join([facts, *notes]).split())


def check_ports(count: int, evidence: str = "") -> None:
    """Refuses more ports than a switch may have."""
    if count > limits.MAX_PORTS:
        size = evidence or f"{count} ports"
        raise InputError(f"too large: {size}; the limit is {limits.MAX_PORTS} ports")


class Times(NamedTuple):
    """Exact times: each is `ticks / ticks_per_unit`. A float would round an epoch's nanoseconds."""

    ticks: np.ndarray  # of int64, or of Python's integers if they might not fit
    ticks_per_unit: int
    unit: Unit | None  # None if nothing says

    @property
    def span(self) -> int:
        """The ticks from the first to the last."""
        return int(self.ticks.max() - self.ticks.min())

    def as_text(self, ticks: int) -> str:
        """A time or a duration, with its unit."""
        whole, part = divmod(int(ticks) * 10**12 // self.ticks_per_unit, 10**12)
        number = f"{whole}.{part:012}".rstrip("0").rstrip(".")
        return f"{number} {self.unit.name}" if self.unit else number


class Records(NamedTuple):
    """A file's M entries, in its order and units. Of coflows that are not replayed, the first."""

    lines: np.ndarray
    ends: np.ndarray  # (2, M) inputs and outputs
    amounts: np.ndarray
    unit: Unit | None  # of the amounts; None if nothing says
    times: Times | None = None  # if they were asked for


@dataclasses.dataclass(frozen=True, eq=False)
class Demand:
    """A file's traffic, with a description of how it was read."""

    matrix: np.ndarray  # (N, N) float64, unscaled
    description: str
    names: tuple[str, ...] | None = None  # of the ports, unless they are 0 to N - 1
    notes: tuple[str, ...] = ()  # what a user might not expect
    records: Records | None = None  # if the file has an entry for each pair, flow or packet
    left_out: tuple[str, ...] = ()  # the columns that were not read

    def __post_init__(self) -> None:
        check_ports(len(self.matrix))
        if len(self.matrix) < limits.MIN_PORTS:
            raise InputError(f"holds one port; give a matrix of {limits.MIN_PORTS} ports or more")
        if not self.matrix.any():
            raise InputError("the matrix is all zero; give at least one positive rate")
        if not np.isfinite(self.matrix).all():
            raise InputError("the amounts add up beyond what a float holds; use a larger unit")

    def with_notes(self, *notes: str) -> "Demand":
        """The same demand with further notes."""
        return dataclasses.replace(self, notes=(*self.notes, *notes))

    def mirrored(self) -> "Demand":
        """The demand with each entry sent both ways."""
        if self.records and self.records.times:
            raise InputError("mirror has no meaning for a trace; leave it out")
        both = self.matrix + (self.matrix - np.diag(self.matrix.diagonal())).T
        return dataclasses.replace(self, matrix=both).with_notes("each demand goes both ways")

    @property
    def port_names(self) -> tuple[str, ...]:
        """The ports' names, or else their numbers."""
        return self.names or tuple(map(str, range(len(self.matrix))))

    @property
    def facts(self) -> str:
        """The description, the size and the busiest port, to check against the file's source."""
        scaled, entries = self.matrix / self.matrix.max(), np.count_nonzero(self.matrix)
        shares = np.stack([scaled.sum(axis=1), scaled.sum(axis=0)]) / scaled.sum()
        side, port = divmod(int(shares.argmax()), len(scaled))
        busiest = f"{('input', 'output')[side]} {self.port_names[port]}"
        size = f"{len(scaled)} ports, {entries} {'entry' if entries == 1 else 'entries'}"
        if self.records and (times := self.records.times):
            size += f", in {self.records.unit.name}" if self.records.unit else ""
            size += f", over {times.as_text(times.span)}"
        busiest = f"busiest port: {busiest}, with {100 * shares.max():.3g}% of the traffic"
        return in_one_line(f"{self.description}: {size}", [busiest])

    @property
    def summary(self) -> str:
        """The facts and the notes, in one line."""
        return in_one_line(self.facts, self.notes)
