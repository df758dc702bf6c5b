"""What a drain gives: its row, and the recording of one demand."""

import dataclasses

import numpy as np

from qpsjax.model.holding import NO_RULE
from qpsjax.results.columns import as_rows
from qpsjax.results.notebook import as_html
from qpsjax.results.parameters import WithParameters
from qpsjax.results.rows import describe


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class AtDrain:
    """The settings that name a drain."""

    scheduler: str
    pattern: str
    ports: int
    packets: int  # as it was given, or else the largest row or column sum
    reconfiguration: int = 0
    hold: str = NO_RULE
    window: int | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Drain(AtDrain, WithParameters):
    """One scheduler on one kind of demand. Each figure is a mean over `replicas` demands.

    There is a makespan only if every one of them was finished. Each entry of `parameters` is a
    field too.
    """

    status: str  # converged, fixed or budget
    makespan: float | None = None  # the slot of the last departure, plus 1
    makespan_low: float | None = None
    makespan_high: float | None = None
    lower_bound: float | None = None  # on the makespan
    ratio: float | None = None  # of the two, demand by demand
    ratio_low: float | None = None
    ratio_high: float | None = None
    configurations: float | None = None  # how often the configuration gained a pair
    delivered_share: float | None = None  # of the packets, within the window or the budget
    share_low: float | None = None
    share_high: float | None = None
    baseline: str | None = None
    makespan_difference: float | None = None  # less the baseline's
    makespan_difference_low: float | None = None
    makespan_difference_high: float | None = None
    ratio_difference: float | None = None
    ratio_difference_low: float | None = None
    ratio_difference_high: float | None = None
    share_difference: float | None = None
    share_difference_low: float | None = None
    share_difference_high: float | None = None
    confidence: float
    seed: int
    replicas: int
    seconds: float  # without compilation
    compile_seconds: float
    device: str
    note: str = ""

    def __repr__(self) -> str:
        figures = [self.status]
        for name, value, high in (
            ("makespan", self.makespan, self.makespan_high),
            ("ratio", self.ratio, self.ratio_high),
            ("delivered", self.delivered_share, self.share_high),
        ):
            if value is not None:
                error = "" if high in (None, value) else f" ± {(high or 0) - value:.2g}"
                figures.append(f"{name} {value:.6g}{error}")
        note = f"; {self.note}" if self.note else ""
        return f"<Drain {describe(vars(self))}: {', '.join(figures)}{note}>"

    def _repr_html_(self) -> str:
        return as_html(as_rows([self]))


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class DrainRecording(AtDrain):
    """One demand on its way through a switch, in T decisions. The other fields are its settings.

    Attributes:
        demand: the (N, N) packets at slot 0.
        lower_bound: on its makespan.
        makespan: None if packets were left.
        starts: (T,) the slot of each decision.
        lit_from: (T,) the first slot after its dark ones.
        ends: (T,) the first slot after its lit ones.
        configurations: (T, N) each input's output in those, or -1.
        sent: (T, N) the packets that each input sent, one a slot from `lit_from` on.
    """

    seed: int
    demand: np.ndarray
    lower_bound: int
    makespan: int | None
    starts: np.ndarray
    lit_from: np.ndarray
    ends: np.ndarray
    configurations: np.ndarray
    sent: np.ndarray

    def __repr__(self) -> str:
        figures = f"{len(self.starts)} decisions, makespan {self.makespan}"
        return f"<DrainRecording {describe(vars(self))}: {figures}>"
