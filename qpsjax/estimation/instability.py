"""Whether the backlog grows without bound, or is only slow to settle."""

import math

import numpy as np

from qpsjax.engine.totals import Blocks, column, slots_in
from qpsjax.estimation import cycles
from qpsjax.estimation.cycles import Cycle
from qpsjax.estimation.intervals import t_quantile
from qpsjax.estimation.regression import explained
from qpsjax.model.traffic import Traffic

# Overload grows linearly, so its rate keeps up from one doubling of time to the next. A switch
# at its very limit grows like sqrt(t) and keeps 0.71 of its rate; a stable one keeps less.
_RATE_KEPT = 0.85
_RATE_KEPT_IF_STABLE = 0.6
_DEVIATIONS = 3
# Stable switches too fill linearly at first: until every VOQ holds a few packets, and for
# a few bursts.
_PACKETS_PER_VOQ = 16
_BURSTS = 64
_FULL_LOAD_SLOTS = 8192
_UNITS_FOR_A_FIT = 16


def _growth(blocks: Blocks, start: int, stop: int) -> tuple[float, float]:
    """The packets gained per block and replica, less chance in the arrivals; and the variance."""
    gains = np.diff(column(blocks[start - 1 : stop], "backlog"), axis=0)
    if "controls" in blocks[start] and gains.size >= _UNITS_FOR_A_FIT:
        excess = column(blocks[start:stop], "controls")[..., :1]
        gains = gains - explained(gains[..., None], excess, excess)[..., 0]
    return float(gains.mean()), float(gains.var(ddof=1) / gains.size)


def is_growing(blocks: Blocks, confidence: float) -> bool:
    """Whether the backlog gains steadily from block to block, which even one replica can show."""
    if len(blocks) < 3:
        return False
    gain, variance = _growth(blocks, 1, len(blocks))
    units = (len(blocks) - 1) * blocks[0].replicas
    return gain > t_quantile(confidence, units) * math.sqrt(variance)


def _start_up_packets(blocks: Blocks, traffic: Traffic, cycle: Cycle | None, voqs: int) -> float:
    of_cycles = cycles.start_up_packets(cycle, blocks)
    return _PACKETS_PER_VOQ * voqs + _BURSTS * traffic.memory_slots + of_cycles


def _start_up_backlog(blocks: Blocks, traffic: Traffic, cycle: Cycle | None) -> float:
    """The packets at one input beyond which linear growth is no longer a start-up."""
    half = len(blocks) // 2
    gained = (blocks[-1]["fullest_input"] - blocks[half - 1]["fullest_input"]).mean()
    carried = traffic.load - gained / slots_in(blocks[half:])
    if cycle and traffic.load - carried < cycle.rate_to_win_back(blocks[half:]):
        return math.inf
    # A scheduler less than one port short of full rate may close that gap very late: iSLIP on
    # uniform traffic does so only once an input holds some N^2 packets.
    scale = traffic.ports**2 if carried > 1 - 1 / traffic.ports else traffic.ports
    return _start_up_packets(blocks, traffic, cycle, scale)


def busiest_ports(traffic: Traffic) -> int:
    """The inputs, or else the outputs, that carry the full load. Only their excess piles up."""
    counts = (int((traffic.pattern.sum(axis=axis) > 0.99).sum()) for axis in (0, 1))
    return min(filter(None, counts), default=1)


def is_levelling_off(blocks: Blocks, traffic: Traffic, tolerance: float) -> bool:
    """Whether growth is dying away, and is already below `tolerance` of the load.

    That shows several times sooner than a steady state does.
    """
    count = len(blocks)
    late, variance = _growth(blocks, count // 2, count)
    allowed = tolerance * busiest_ports(traffic) * blocks[0].slots
    if late + _DEVIATIONS * math.sqrt(variance) > allowed:
        return False
    early, _ = _growth(blocks, count // 4, count // 2)
    return late <= max(_RATE_KEPT_IF_STABLE * early, math.sqrt(variance))


def _starves_a_voq(blocks: Blocks, traffic: Traffic, cycle: Cycle | None) -> bool:
    """A light VOQ's growth hides in the noise of the whole backlog, but not its lack of service."""
    stalled = blocks[-1]["stall_packets"][2 * blocks[-1]["stall_slots"] >= slots_in(blocks)]
    return stalled.max(initial=0) >= _start_up_packets(blocks, traffic, cycle, traffic.ports)


def is_unstable(blocks: Blocks, traffic: Traffic, cycle: Cycle | None = None) -> bool:
    """Whether a VOQ starves, or the backlog grows at a rate that it keeps up."""
    if not cycles.spans_two(cycle, blocks):
        return False
    if _starves_a_voq(blocks, traffic, cycle):
        return True
    blocks, count = cycles.for_trends(blocks, cycle), len(blocks)
    # A port that is offered a packet per slot has no slack to catch up with.
    load = min(traffic.load, traffic.asked_load or math.inf)  # an observed one may be 1 by chance
    is_full = load >= 1 and slots_in(blocks) >= _FULL_LOAD_SLOTS
    fullest = blocks[-1]["fullest_input"].mean()
    if not is_full and fullest < _start_up_backlog(blocks, traffic, cycle):
        return False
    late, late_variance = _growth(blocks, count // 2, count)
    if late <= _DEVIATIONS * math.sqrt(late_variance):
        return False
    if is_full:
        return True
    early, early_variance = _growth(blocks, count // 4, count // 2)
    noise = math.sqrt(late_variance + _RATE_KEPT**2 * early_variance)
    return late - _RATE_KEPT * early > _DEVIATIONS * noise
