"""The paper's dagger: a VOQ together with all that share its input or its output."""

import numpy as np


def neighbourhood_sums(matrix: np.ndarray) -> np.ndarray:
    """For each entry, the sum of its row and its column, itself counted once."""
    return matrix.sum(axis=1, keepdims=True) + matrix.sum(axis=0) - matrix
