"""What was understood of a user's traffic."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError

TIMES_NOTE = "times are not replayed, except under arrivals trace"
NO_TIMES = "use arrivals messages, which draws the times"


class Doubt(InputError):
    """A refusal that the user may overrule. Each remedy is a `pattern_format` to try."""

    def __init__(self, cause: str, *remedies: str) -> None:
        super().__init__(cause)
        self.remedies = remedies


def in_one_line(facts: str, notes: Sequence[str]) -> str:
    return " ".join("; ".join([facts, *notes]).split())


def check_ports(count: int, evidence: str = "") -> None:
    if count > limits.MAX_PORTS:
        raise InputError(
            f"too large: {evidence or f'{count} ports'}; the limit is {limits.MAX_PORTS} ports"
        )


class Timed(NamedTuple):
    """A file's M messages, in its order and its units."""

    times: np.ndarray
    ends: np.ndarray  # (2, M) inputs and outputs
    amounts: np.ndarray
    lines: np.ndarray
    bytes_in_unit: float | None  # of the amounts: 0 for packets, and None if nothing says


@dataclasses.dataclass(frozen=True, eq=False)
class Demand:
    matrix: np.ndarray  # (N, N) float64, unscaled
    form: str  # in words
    names: tuple[str, ...] | None = None  # of the ports, unless they are 0 to N - 1
    notes: tuple[str, ...] = ()  # what a user might not expect
    timed: Timed | None = None  # if its times were asked for

    def __post_init__(self) -> None:
        check_ports(len(self.matrix))
        if len(self.matrix) < limits.MIN_PORTS:
            raise InputError(f"holds one port; give a matrix of {limits.MIN_PORTS} ports or more")
        if not self.matrix.any():
            raise InputError("the matrix is all zero; give at least one positive rate")
        if not np.isfinite(self.matrix).all():
            raise InputError("the amounts add up beyond what a float holds; use a larger unit")

    def noting(self, *notes: str) -> "Demand":
        return dataclasses.replace(self, notes=(*self.notes, *notes))

    def mirrored(self) -> "Demand":
        if self.timed is not None:
            raise InputError("mirror has no meaning for a trace; leave it out")
        both = self.matrix + (self.matrix - np.diag(self.matrix.diagonal())).T
        return dataclasses.replace(self, matrix=both).noting("each demand goes both ways")

    @property
    def is_one_way(self) -> bool:
        """Whether there is traffic between ports, and none of it has a reverse."""
        between = (self.matrix > 0) & ~np.eye(len(self.matrix), dtype=bool)
        return bool(between.any() and not (between & between.T).any())

    @property
    def port_names(self) -> tuple[str, ...]:
        return self.names or tuple(map(str, range(len(self.matrix))))

    @property
    def facts(self) -> str:
        scaled, entries = self.matrix / self.matrix.max(), np.count_nonzero(self.matrix)
        shares = np.stack([scaled.sum(axis=1), scaled.sum(axis=0)]) / scaled.sum()
        side, port = divmod(int(shares.argmax()), len(scaled))
        busiest = f"{('input', 'output')[side]} {self.port_names[port]}"
        noun = "entry" if entries == 1 else "entries"
        text = (
            f"{self.form}: {len(scaled)} ports, {entries} {noun}; "
            f"busiest port: {busiest}, with {100 * shares.max():.3g}% of the traffic"
        )
        return " ".join(text.split())

    @property
    def summary(self) -> str:
        return in_one_line(self.facts, self.notes)
