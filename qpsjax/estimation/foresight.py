"""What a run will need, as far as its settings tell. Finding out later costs a compilation."""

from qpsjax.estimation.capacity import Saturating
from qpsjax.estimation.rules import Rule
from qpsjax.estimation.run import LONG_SLOTS
from qpsjax.estimation.sequential import Sequential
from qpsjax.model.fabric import Fabric
from qpsjax.model.holding import parse_hold
from qpsjax.model.traffic import Traffic

# Waiting has more causes than the one that is counted, so a run takes longer than foreseen.
_MARGIN = 2
_BURSTS_AT_A_PEAK, _CYCLES_AT_A_PEAK = 32, 4


def will_be_long(rule: Rule, traffic: Traffic, replicas: int) -> bool:
    """Whether the traffic is so light that a run is worth more replicas from its start."""
    if not (isinstance(rule, Sequential) and rule.may_add_replicas):
        return False
    slots = rule.slots_for_rare_waiting(traffic) / replicas
    return slots >= max(LONG_SLOTS / _MARGIN, 8 * rule.min_slots)


def peak_backlog(rule: Rule, traffic: Traffic, fabric: Fabric) -> float:
    """About the most packets that one input will hold, where that is more than usual."""
    if traffic.kind.has_messages:  # which take one entry each, however large
        return 0
    slack = max(1 - traffic.load, 0.1)
    peaks = [_BURSTS_AT_A_PEAK * (traffic.memory_slots - 1) / slack]
    if fabric.is_optical:
        cycle = traffic.ports * (fabric.reconfiguration + parse_hold(fabric.hold).slots_at(0))
        peaks.append(_CYCLES_AT_A_PEAK * cycle * traffic.load / slack)
    if isinstance(rule, Saturating):  # a quarter of its slots, were they eight times the least
        peaks.append(2 * rule.min_slots)
    return min(max(peaks), fabric.buffer or float("inf"))
