"""The share of packets lost, with an interval that holds when losses are few or none.

Losses come in clumps, so their count is taken for a weighted sum of Poisson counts. Its interval is
the gamma one of Fay and Feuer (Statistics in Medicine, 1997), which allows for one clump more than
was seen. With many losses it is Student's interval over the same units as the delay's.
"""

import numpy as np

from qpsjax.engine.totals import in_groups
from qpsjax.estimation.history import Blocks, column
from qpsjax.estimation.intervals import Interval, serial_correlation, special, t_quantile
from qpsjax.model.traffic import Traffic


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    return (
        float(special().gammaincinv(mean**2 / variance, level)) * variance / mean if mean else 0.0
    )


def loss_rate(blocks: Blocks, traffic: Traffic, confidence: float, batches: int) -> Interval | None:
    """None if no packet came."""
    lost, offered = (in_groups(column(blocks, name), batches) for name in ("lost", "offered"))
    count, packets = float(lost.sum()), float(offered.sum())
    if not packets:
        return None
    if count and lost.size < 2:
        return Interval(count / packets)
    tail, variance = (1 - confidence) / 2, 0.0
    if count:
        errors = lost - count / packets * offered
        widening = (t_quantile(confidence, errors.size) / special().ndtri(1 - tail)) ** 2
        widening *= errors.size / (errors.size - 1) * (1 + 2 * max(serial_correlation(errors), 0))
        variance = max(widening * float((errors**2).sum()), count * (1 - count / packets), 1)
    # A queue that reaches its limit loses about what it usually holds, or the rest of a burst.
    usual = traffic.memory_slots + float(np.mean(column(blocks, "fullest_input")))
    clump = max(variance / max(count, 1), usual)
    low = _gamma_quantile(count, variance, tail)
    high = _gamma_quantile(count + clump, variance + clump**2, 1 - tail)
    return Interval(count / packets, low / packets, min(high / packets, 1.0))
