"""Is the backlog growing without bound, or only slow to settle?"""

import math

import numpy as np

from qpsjax.estimation.history import Blocks, column, slots_in
from qpsjax.model.traffic import Traffic

# Overload grows linearly, so its rate keeps up from one doubling of time to the next. A switch
# at its very limit grows like sqrt(t) and keeps 0.71 of its rate; a stable one keeps less.
_RATE_KEPT = 0.85
_DEVIATIONS = 3
# Stable switches too fill linearly at first: until every VOQ holds a few packets, and for
# a few bursts.
_PACKETS_PER_VOQ = 16
_BURSTS = 64
_FULL_LOAD_SLOTS = 8192


def _growth(blocks: Blocks, start: int, stop: int) -> tuple[float, float]:
    """Packets gained per block and replica, and the variance of that estimate."""
    gains = np.diff(column(blocks[start - 1 : stop], "backlog"), axis=0)
    return float(gains.mean()), float(gains.var(ddof=1) / gains.size)


def is_unstable(blocks: Blocks, traffic: Traffic) -> bool:
    count = len(blocks)
    late, late_variance = _growth(blocks, count // 2, count)
    if late <= _DEVIATIONS * math.sqrt(late_variance):
        return False
    if traffic.load >= 1 and slots_in(blocks) >= _FULL_LOAD_SLOTS:
        # A port that is offered a packet per slot has no slack to catch up with.
        return True
    large = _PACKETS_PER_VOQ * traffic.ports + _BURSTS * traffic.memory_slots
    if blocks[-1].fullest_input.mean() < large:
        return False
    early, early_variance = _growth(blocks, count // 4, count // 2)
    noise = math.sqrt(late_variance + _RATE_KEPT**2 * early_variance)
    return late - _RATE_KEPT * early > _DEVIATIONS * noise
