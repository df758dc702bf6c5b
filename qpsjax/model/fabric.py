"""How a switch is built: its speed-up, the buffer at each input, and what a change costs."""

import dataclasses
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model.holding import NO_RULE, parse_hold


def as_fraction(speedup: float) -> Fraction:
    """A speed-up as an exact fraction."""
    return Fraction(speedup).limit_denominator(limits.MAX_SPEEDUP_DENOMINATOR)


class Numbers(NamedTuple):
    """The numbers of a fabric. They are data, so one program serves all their values."""

    buffer: Any
    reconfiguration: Any
    hold: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Fabric:
    """The settings of a switch other than its size. The defaults are the paper's switch."""

    speedup: float = 1.0
    buffer: int | None = None  # packets per input, shared by its VOQs
    reconfiguration: int = 0  # dark slots for each change
    hold: str = NO_RULE

    def __post_init__(self) -> None:
        if self.speedup > 1 and self.is_optical:
            raise InputError(
                "speedup: has no meaning with reconfiguration or hold, where the switch keeps one "
                "matching for whole slots; leave out one of them"
            )

    @property
    def is_optical(self) -> bool:
        """Whether it holds its matchings, or pays for changing them."""
        return self.reconfiguration > 0 or self.hold != NO_RULE

    @property
    def columns(self) -> dict[str, Any]:
        """The columns that name it in a row: only what differs from the paper's switch."""
        return {name: value for name, value in vars(self).items() if value != getattr(Fabric, name)}

    @property
    def numbers(self) -> Numbers:
        """Its numbers, without those that it does not use."""
        buffer = np.int32(self.buffer) if self.buffer else None
        if not self.is_optical:
            return Numbers(buffer, None, {})
        return Numbers(buffer, np.int32(self.reconfiguration), parse_hold(self.hold).operands)

    @property
    def generic(self) -> "Fabric":
        """The one fabric that stands for all that differ from this only in their numbers."""
        hold = parse_hold(self.hold).generic if self.is_optical else NO_RULE
        return Fabric(self.speedup, self.buffer and 1, 0, hold)

    def phases(self, slot: Any) -> Any:
        """The matchings in a slot t: floor((t + 1) S) - floor(t S). `slot` may be an array."""
        speedup = as_fraction(self.speedup)
        whole, rest = divmod(speedup.numerator, period := speedup.denominator)
        return whole + (slot % period * rest % period + rest) // period if rest else whole
