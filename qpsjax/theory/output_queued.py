"""The output-queued switch, whose mean delay no scheduler beats."""

import numpy as np

# A column meant to sum to 1 may fall just short in floating point.
_SATURATED = 1 - 1e-12


def output_queued_delay(rates: np.ndarray, together: float = 1) -> float | None:
    """Exact mean delay when each input brings each output a packet by its own coin in each slot.

    Or a message: then a packet comes in one of `together` packets, on average.
    None if some output's queue grows without limit.
    """
    loads = rates.sum(axis=0)
    pairs = (rates * (loads - rates + (together - 1))).sum(
        axis=0
    )  # E[A (A - 1)] of an output's arrivals A
    contended = pairs > 0
    if not contended.any():
        return 0.0
    if loads[contended].max() >= _SATURATED:
        return None
    backlogs = pairs[contended] / (2 * (1 - loads[contended]))
    return float(backlogs.sum() / loads.sum())
