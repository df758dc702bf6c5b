"""Traffic that a run has not met yet, and that nothing in the run itself could show.

A chain's rare states follow from its matrix. What a user's arrivals hold in store comes from
`preview.py`. Each function here gives a note while the run is too short, and otherwise nothing.
"""

from typing import NamedTuple

import numpy as np

from qpsjax.engine.totals import Blocks, slots_in
from qpsjax.estimation import intervals
from qpsjax.metrics import DELAY
from qpsjax.model.traffic import Traffic

_SPANS = 32  # that each replica measures, as all may meet a change in the same slot
# Waiting goes with the square of a visit's length, so its variance takes this many to show.
_VISITS = 128
_NEGLIGIBLE, _LOOSEST_RTOL = 0.25, 0.2  # the first as a share of the interval's half-width


class Outlook(NamedTuple):
    """What a preview has shown of a user's arrivals. A span of 0 is that of ordinary ones."""

    slots: int = 0  # that it looked ahead
    span: int = 0  # the slots that make a fair sample of them
    span_of_rates: int = 0  # the same for their rates alone, which decide on stability
    has_packets: bool = False


def of_own_arrivals(measured: Blocks, outlook: Outlook | None) -> str:
    """`outlook` is None until the preview has ended."""
    if outlook is None:
        return "these arrivals were still being run ahead alone, to see what they may bring"
    if slots_in(measured) >= (needed := _SPANS * outlook.span):
        return ""
    return (
        f"run ahead alone, these arrivals change slowly or bring rare lumps, about every "
        f"{outlook.span:,} slots; it takes {needed:,} measured slots to meet its share of those, "
        f"and it has {slots_in(measured):,}"
    )


def of_a_chain(measured: Blocks, traffic: Traffic, confidence: float) -> str:
    """It asks for enough visits to each state that could move the delay noticeably."""
    chain, delay = traffic.chain, intervals.ratio(measured, DELAY, confidence, 1)
    assert chain is not None
    if delay is None:
        return ""
    shares, variances, keep = chain.stationary, chain.occupation_variances, traffic.keep
    # At worst a VOQ gets only 1/N of its port's slack to work off what a visit has brought.
    of_visits = variances * (chain.packets * keep.max()) ** 2 / traffic.rates.max()
    effects = (shares * delay.value + of_visits) * traffic.ports / max(1 - traffic.load, 0.01)
    matters = effects > _NEGLIGIBLE * min(delay.half_width, _LOOSEST_RTOL * delay.value)
    # Visits that come in clusters count as one, and light VOQs count for less.
    voqs = ((keep / keep.max()) ** 2).sum() * measured[0].replicas
    needed = np.where(matters, _VISITS * variances / shares**2 / voqs, 0)
    if slots_in(measured) >= needed.max():
        return ""
    return (
        f"it has not seen its share of the chain's state {needed.argmax() + 1}, which is rare; "
        f"that takes {needed.max():,.0f} measured slots, and it has {slots_in(measured):,}"
    )
