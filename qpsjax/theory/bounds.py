"""Theorems 2 and 4: delay bounds for any scheduler that meets the weak departure inequality."""

import bisect
import dataclasses
from collections.abc import Callable

from qpsjax import limits
from qpsjax.model.traffic import Traffic
from qpsjax.theory.heavy_traffic import heavy_traffic_delay
from qpsjax.theory.memory import arrival_memory
from qpsjax.theory.neighbourhood import neighbourhood_sums
from qpsjax.theory.output_queued import output_queued_delay

# Both theorems divide by 1 - x. An x this close to 1 is taken for a 1 that was rounded down.
_BELOW_ONE = 1 - 1e-12


@dataclasses.dataclass(frozen=True)
class Bounds:
    """What theory says about one traffic; None where something does not apply.

    Delays are in slots. A packet that leaves at once has delay 0, except in `paper_delay_bound`.
    """

    load_factor: float
    theorem: str | None = None  # "2", "4(I)" or "4(II)"
    delay_bound: float | None = None
    paper_delay_bound: float | None = None  # delay_bound + 1
    backlog_bound: float | None = None  # packets in the whole switch, before a slot's departures
    clean_delay_bound: float | None = None  # 1 / (1 - 2 rho) - 1
    xi: float | None = None  # xi(K_rho)
    k_rho: int | None = None
    delay_floor: float | None = None  # the output-queued switch's mean delay
    heavy_traffic_delay: float | None = None  # what MWM's tends to as the load tends to 1
    note: str = ""


def bounds(traffic: Traffic) -> Bounds:
    """The paper's bounds on mean delay and backlog, and the floor beneath them."""
    # Patterns have load factor 1; summing the rates again could turn 0.5 into 0.4999...
    load = float(traffic.load)
    kind, floor = traffic.kind, None
    if kind.independent_slots and load <= 1:
        floor = output_queued_delay(traffic.rates, traffic.packets_together)
    heavy = heavy_traffic_delay(traffic)
    known = Bounds(load, delay_floor=floor, heavy_traffic_delay=heavy and _rounded(heavy))
    if kind.theorem is None:
        return dataclasses.replace(
            known, note=f"no bound applies: the theorems are not for {traffic.arrivals}"
        )
    if 2 * load >= _BELOW_ONE:
        return dataclasses.replace(
            known, note="no bound applies: the theorems need a load factor below 0.5"
        )
    return (_theorem_2 if kind.theorem == "2" else _theorem_4)(traffic, known)


def _theorem_2(traffic: Traffic, known: Bounds) -> Bounds:
    rates = traffic.rates
    slack = 1 - 2 * known.load_factor
    terms = rates * (1 - rates) - rates * neighbourhood_sums(rates) + rates
    note = ""
    if not traffic.kind.independent_voqs:
        # The proof needs Cov(a_ij, A†_ij) <= Var(a_ij), and one input's VOQs covary negatively.
        note = "Theorem 2 assumes independent VOQs; its proof also covers bernoulli arrivals"
    clean = _rounded(2 * known.load_factor / slack)
    known = dataclasses.replace(known, theorem="2", clean_delay_bound=clean, note=note)
    return _with_backlog(known, float(terms.sum()) / (2 * slack), float(rates.sum()))


def _theorem_4(traffic: Traffic, known: Bounds) -> Bounds:
    rates, memory = traffic.rates, arrival_memory(traffic)

    def xi(lag: int) -> float:
        # The history H(t - T) ends with slot t - T - 1, which is T + 1 steps before slot t.
        return float(neighbourhood_sums(rates + memory.excess(lag + 1)).max())

    k_rho = _first_lag(lambda lag: xi(lag) < _BELOW_ONE)
    if k_rho is None:
        return dataclasses.replace(
            known, note=f"no bound applies: K_rho is above {limits.MAX_SLOTS} slots"
        )
    total_rate = float(rates.sum())
    product_of_means = float((rates * neighbourhood_sums(rates)).sum())
    same_slot = product_of_means + memory.same_slot_covariance + total_rate
    lagged = k_rho * product_of_means + memory.lagged_covariance(k_rho)
    xi_at_k = xi(k_rho)
    known = dataclasses.replace(known, theorem=traffic.kind.theorem, xi=xi_at_k, k_rho=k_rho)
    return _with_backlog(known, (same_slot + 2 * lagged) / (2 * (1 - xi_at_k)), total_rate)


def _first_lag(is_enough: Callable[[int], bool]) -> int | None:
    """The least lag >= 1 that is enough. All later ones are too, since xi never grows."""
    high = 1
    while not is_enough(high):
        if high > limits.MAX_SLOTS:
            return None
        high *= 2
    return bisect.bisect_left(range(high), True, lo=high // 2 + 1, key=is_enough)


def _with_backlog(known: Bounds, backlog: float, total_rate: float) -> Bounds:
    """Adds a backlog bound and, by Little's law, the delay bounds that follow from it."""
    if total_rate == 0:
        known, paper_delay = dataclasses.replace(known, note="no packets arrive"), 1.0
    else:
        paper_delay = max(backlog / total_rate, 1.0)  # rounding must not make a delay negative
    return dataclasses.replace(
        known,
        backlog_bound=_rounded(backlog),
        paper_delay_bound=_rounded(paper_delay),
        delay_bound=_rounded(paper_delay - 1),
    )


def _rounded(value: float) -> float:
    """Drops the noise of summing N^2 terms, so that a bound of 2 reads 2.0."""
    return float(f"{value:.12g}")
