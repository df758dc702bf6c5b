"""The way in for a user's own traffic."""

import functools
import logging
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers import objects
from qpsjax.readers.choice import detection
from qpsjax.readers.choice.advice import advised
from qpsjax.readers.choice.formats import Format, parse_format
from qpsjax.readers.demand import NO_TIMES, Demand, in_one_line
from qpsjax.readers.text.files import naming, read_bytes

LOG = logging.getLogger("qpsjax")


def say(name: str, facts: str, notes: Sequence[str] = ()) -> None:
    """What was understood of a file, in one line: as a warning if there is a note."""
    LOG.log(logging.WARNING if notes else logging.INFO, "%s: %s", name, in_one_line(facts, notes))


def _read(content: Any, is_trace: bool, form: Format) -> Demand:
    if hasattr(content, "toarray"):
        demand = objects.from_sparse(content)
    else:
        read = detection.read if isinstance(content, bytes) else objects.from_pandas
        demand = read(content, form, is_trace)
    if is_trace and demand.timed is None:
        raise InputError(
            f"from line 1 on it is {demand.form}, which has no times. Give a list with a column "
            f"headed `time`; or {NO_TIMES}"
        )
    return demand


def read_demand(given: Any, pattern_format: str | None = None, is_trace: bool = False) -> Demand:
    """From a path, a sparse matrix or a pandas table. Logs what was understood."""
    form = parse_format("pattern_format", pattern_format) if pattern_format else Format()
    is_held = objects.is_sparse_or_table(given)
    name = "pattern" if is_held else os.fsdecode(given)
    with naming("" if hasattr(given, "toarray") else name):
        content = given if is_held else read_bytes(given)
        demand = advised(functools.partial(_read, content, is_trace), form)
    say(name, demand.facts, demand.notes)
    return demand


def read_matrix(path: str | os.PathLike, pattern_format: str | None = None) -> np.ndarray:
    """The unscaled (N, N) float64 matrix in a traffic file of any form.

    `pattern_format` names the form, for a file that fits two.
    """
    return read_demand(path, pattern_format).matrix
