"""A distribution of sizes, which is often published beside demand, and is none."""

import numpy as np

from qpsjax.readers.text.cells import is_number
from qpsjax.readers.text.source import Source

_FEWEST_POINTS = 3


def fits(source: Source) -> bool:
    """Sizes first and cumulative shares last, which end at 1 or 100."""
    cells = [row.cells for row in source.spread_sample if all(map(is_number, row.cells))]
    points = [one for one in cells if len(one) == len(cells[-1])]
    if len(points) < _FEWEST_POINTS or len(points[0]) not in (2, 3):
        return False
    try:
        sizes, *between, shares = np.array([[c.rstrip("% ") for c in p] for p in points], float).T
    except ValueError:
        return False
    rise = all((np.diff(one) >= 0).all() and one[-1] > one[0] for one in (sizes, shares))
    is_whole = shares[-1] == 100 or (abs(shares[-1] - 1) < 1e-3 and (shares % 1).any())
    # Whole numbers that vary between the two would be destinations.
    return rise and is_whole and all(np.ptp(one) == 0 or (one % 1).any() for one in between)
