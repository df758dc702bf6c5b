"""How a switch is built: its speed-up, and the buffer at each input."""

import dataclasses
from fractions import Fraction
from typing import Any

from qpsjax import limits


def as_fraction(speedup: float) -> Fraction:
    return Fraction(speedup).limit_denominator(limits.MAX_SPEEDUP_DENOMINATOR)


@dataclasses.dataclass(frozen=True)
class Fabric:
    speedup: float = 1.0
    buffer: int | None = None  # packets per input, shared by its VOQs

    @property
    def columns(self) -> dict[str, Any]:
        """Only what differs from the paper's switch, whose stored points have neither."""
        return {name: value for name, value in vars(self).items() if value != getattr(Fabric, name)}

    def phases(self, slot: Any) -> Any:
        """floor((t + 1) S) - floor(t S), for a number or an array t."""
        speedup = as_fraction(self.speedup)
        whole, rest = divmod(speedup.numerator, period := speedup.denominator)
        return whole + (slot % period * rest % period + rest) // period if rest else whole
