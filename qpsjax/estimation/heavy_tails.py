"""Whether a run has seen enough of the largest messages, which its own variance cannot tell.

Waiting goes with the square of a message's size. So a mean over n messages is uncertain by at least
the spread of that square over the root of n, and the largest few make most of that spread.
"""

import numpy as np

from qpsjax.estimation.history import Blocks
from qpsjax.estimation.intervals import normal_quantile
from qpsjax.estimation.messages import counts_by_class
from qpsjax.model.traffic import Traffic

# A run that falls short of this precision has no interval that would hold.
LOOSEST = 0.2


def unseen(measured: Blocks, traffic: Traffic, confidence: float, rtol: float = LOOSEST) -> str:
    """A note, or nothing."""
    if (sizes := traffic.sizes) is None or not measured or not traffic.load:
        return ""
    shares, _, squares, _, fourths = sizes.by_class
    deviations = normal_quantile(confidence)
    in_all = (deviations / min(rtol, LOOSEST)) ** 2 * (fourths.sum() / squares.sum() ** 2 - 1)
    first = int(np.argmax(fourths.cumsum() > fourths.sum() / 2))
    needed, seen = (
        round(in_all * shares[first:].sum()),
        int(counts_by_class(measured)[first:].sum()),
    )
    if seen >= needed:
        return ""
    return (
        f"it has not seen its share of the largest messages: {seen:,} of over {2**first // 2:,} "
        f"packets have finished, and it takes {needed:,}"
    )
