"""The way in for a user's own traffic."""

import functools
import logging
import os
from typing import Any

import numpy as np

from qpsjax.readers import objects
from qpsjax.readers.choice import detection
from qpsjax.readers.choice.advice import advised
from qpsjax.readers.choice.formats import Format, parse_format
from qpsjax.readers.demand import Demand
from qpsjax.readers.text.files import naming, read_bytes

LOG = logging.getLogger("qpsjax")


def read_demand(given: Any, pattern_format: str | None = None) -> Demand:
    """From a path, a sparse matrix or a pandas table. Logs what was understood."""
    form = parse_format("pattern_format", pattern_format) if pattern_format else Format()
    if hasattr(given, "toarray"):
        name, demand = "pattern", objects.from_sparse(given)
    elif objects.is_sparse_or_table(given):
        with naming(name := "pattern"):
            demand = advised(functools.partial(objects.from_pandas, given), form)
    else:
        with naming(name := os.fsdecode(given)):
            demand = advised(functools.partial(detection.read, read_bytes(given)), form)
    LOG.log(logging.WARNING if demand.notes else logging.INFO, "%s: %s", name, demand.summary)
    return demand


def read_matrix(path: str | os.PathLike, pattern_format: str | None = None) -> np.ndarray:
    """The unscaled (N, N) float64 matrix in a traffic file of any form.

    `pattern_format` names the form, for a file that fits two.
    """
    return read_demand(path, pattern_format).matrix
