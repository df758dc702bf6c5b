"""Signs that a run could not have seen the truth. Each gives a note, or nothing."""

import numpy as np

from qpsjax.engine.totals import Blocks, backlog_levels, slots_in, throughput
from qpsjax.estimation.instability import is_growing
from qpsjax.estimation.warmup import is_drifting
from qpsjax.model.traffic import Traffic

_CONFIDENCE = 0.999
_TOLERATED_BIAS = 0.01
_SHORTEST_STALL = 64


def stalled_voq(blocks: Blocks, ports: int) -> str:
    """A note on a packet that has waited for half the run, whose delay may be of any size."""
    if not blocks or "stall_slots" not in blocks[-1]:  # as in a checkpoint of format 1
        return ""
    slots = blocks[-1]["stall_slots"]
    worst, whole = int(slots.argmax()), slots_in(blocks)
    if slots[worst] < max(whole / 2, _SHORTEST_STALL):
        return ""
    source, target = divmod(int(blocks[-1]["stall_voq"][worst]), ports)
    span = f"the last {slots[worst]} of {whole} slots"
    return f"VOQ ({source}, {target}) holds packets but sent none in {span}"


def low_throughput(measured: Blocks, traffic: Traffic, is_proved_stable: bool) -> str:
    """A note if the switch clearly carries less than it is offered."""
    if not measured:
        return ""
    carried, offered = throughput(measured, traffic.ports), float(traffic.input_rates.mean())
    # The backlog's growth is the same shortfall, without the noise of the arrivals.
    is_clear = is_growing(measured, _CONFIDENCE) if len(measured) > 2 else carried < 0.9 * offered
    if not is_clear or carried >= offered:
        return ""
    cause = "the queues are still filling" if is_proved_stable else "it may be unstable"
    return f"the throughput, {carried:.4g}, is below the {offered:.4g} offered: {cause}"


def drift(measured: Blocks, is_bounded: bool) -> str:
    """A note if the backlog is still changing."""
    if is_drifting(backlog_levels(measured), _CONFIDENCE) or is_growing(measured, _CONFIDENCE):
        unless_bounded = "the load is unstable or " * (not is_bounded)
        return f"the backlog is still drifting: {unless_bounded}the warm-up is too short"
    return ""


def short_for_bursts(warmup: int, slots: int, replicas: int, traffic: Traffic) -> str:
    """A note on a run too short for its bursts. Such a run cannot show its own error."""
    if traffic.memory_slots <= 1 or not traffic.load:
        return ""
    # About how long a single queue under such bursts takes to forget its start.
    settling = traffic.memory_slots / max(1 - traffic.load, 0.05) ** 2
    bias = settling / slots * np.exp(-warmup / settling)
    if bias <= _TOLERATED_BIAS and replicas * slots >= 10 * settling:
        return ""
    return (
        f"the run is short beside the traffic's memory, so the delay may be far off; use a warm-up "
        f"of {4 * settling:.0f} slots and measure {20 * settling:.0f}, or leave out slots"
    )


def short_for_cycles(warmup: int, cycle_slots: float) -> str:
    """A note if the warm-up ends before the switch has served each VOQ once."""
    if warmup >= cycle_slots:
        return ""
    return (
        f"the warm-up is shorter than one round of the switch's configurations, {cycle_slots:.0f} "
        "slots, so the delay is likely too low"
    )


def part_of_a_period(slots: int, period: int) -> str:
    """A note if a run measures some of the traffic's period more often than the rest."""
    if not slots % period:
        return ""
    return (
        f"it measured no whole number of periods of {period} slots, so its means are off; "
        f"use slots={slots + -slots % period}"
    )


def joined(*notes: str) -> str:
    """Several notes as one."""
    return "; ".join(filter(None, notes))
