"""From the precision and length settings to a stopping rule."""

import dataclasses
import re
from typing import Any

from qpsjax import limits, values
from qpsjax.errors import InputError
from qpsjax.estimation.rules import Fixed, Rule, Sequential

DEFAULT_CONFIDENCE = 0.98
DEFAULT_RTOL = 0.01
DEFAULT_MAX_SECONDS = 300.0


def checked_confidence(confidence: Any) -> float:
    return values.number("confidence", confidence, 0.5, 0.999999)


def checked_seconds(max_seconds: Any) -> float:
    return values.number("max_seconds", max_seconds, 0.001)


def _min_slots(given: Any, ports: int) -> int:
    """A number, or a multiple of N^2 such as the paper's `500N^2`."""
    per_voq = re.fullmatch(r"(\d+)\s*\*?\s*n\s*(\^|\*\*)\s*2", str(given).strip().lower())
    slots = int(per_voq[1]) * ports**2 if per_voq else given
    return values.whole("min_slots", slots, 0, limits.MAX_SLOTS // 2)


@dataclasses.dataclass(frozen=True)
class Stopping:
    """The settings as given; None for one that was not."""

    confidence: Any
    rtol: Any
    atol: Any
    min_slots: Any
    max_seconds: Any
    slots: Any
    warmup: Any

    def rule(self, ports: int) -> Rule:
        return self._sequential(ports) if self.slots is None else self._fixed()

    def _fixed(self) -> Fixed:
        for name in ("rtol", "atol", "min_slots", "max_seconds"):
            if getattr(self, name) is not None:
                raise InputError(f"{name}: is for automatic stopping; leave out either it or slots")
        slots = values.whole("slots", self.slots, 1, limits.MAX_SLOTS)
        warmup = slots // 10 if self.warmup is None else self.warmup
        warmup = values.whole("warmup", warmup, 0, limits.MAX_SLOTS - slots)
        return Fixed(slots, warmup, checked_confidence(self.confidence))

    def _sequential(self, ports: int) -> Sequential:
        if self.warmup is not None:
            raise InputError(
                "warmup: needs slots; without slots the warm-up is found from the data"
            )
        atol = values.number("atol", 0 if self.atol is None else self.atol, 0)
        # Either tolerance is enough to stop, so the default rtol would overrule a tight atol.
        rtol = (0 if atol else DEFAULT_RTOL) if self.rtol is None else self.rtol
        rtol = values.number("rtol", rtol, 0, 1)
        if not (rtol or atol):
            raise InputError("rtol: rtol or atol must be above 0, as in the default rtol of 0.01")
        return Sequential(
            checked_confidence(self.confidence),
            rtol,
            atol,
            _min_slots(0 if self.min_slots is None else self.min_slots, ports),
            checked_seconds(DEFAULT_MAX_SECONDS if self.max_seconds is None else self.max_seconds),
        )
