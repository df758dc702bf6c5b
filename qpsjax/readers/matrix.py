"""The way in for a user's own traffic."""

import functools
import logging
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers import detection, objects
from qpsjax.readers.demand import NO_TIMES, Demand, in_one_line
from qpsjax.readers.formats.catalog import FormatSpec, parse_format, read_or_advise
from qpsjax.readers.text.files import naming, quoted, read_bytes
from qpsjax.readers.text.input_file import MATRIX_ONLY, InputFile, Request

LOG = logging.getLogger("qpsjax")


def log_reading(name: str, facts: str, notes: Sequence[str] = ()) -> None:
    """Logs what was understood of a file, in one line: as a warning if there is a note."""
    LOG.log(logging.WARNING if notes else logging.INFO, "%s: %s", name, in_one_line(facts, notes))


def _read(content: Any, request: Request, spec: FormatSpec) -> Demand:
    if hasattr(content, "toarray"):
        demand = objects.from_sparse(content, spec)
    elif isinstance(content, bytes):
        demand = detection.read(InputFile(content, spec.name, spec.options, request))
    else:
        demand = objects.from_pandas(content, spec, request)
    if request.is_trace and not (demand.records and demand.records.times):
        cause = f"from line 1 on it is {demand.description}, which has no times"
        raise InputError(f"{cause}. Give a list with a column headed `time`; or {NO_TIMES}")
    names = set(demand.names or ())
    for name in sorted(name for name in names if f"{name}." in names)[:1]:
        both = f"{quoted(name)} and {quoted(name + '.')}"
        demand = demand.with_notes(f"{both} differ only by a full stop, and are two ports")
    return demand


def read_demand(
    given: Any, pattern_format: str | None = None, request: Request = MATRIX_ONLY
) -> Demand:
    """The demand in a file, a sparse matrix or a pandas table. Logs what was understood."""
    spec = parse_format("pattern_format", pattern_format) if pattern_format else FormatSpec()
    is_in_memory = objects.is_sparse_or_table(given)
    name = "pattern" if is_in_memory else os.fsdecode(given)
    with naming("" if hasattr(given, "toarray") else name):
        content = given if is_in_memory else read_bytes(given)
        demand = read_or_advise(functools.partial(_read, content, request), spec)
    log_reading(name, demand.facts, demand.notes)
    return demand


def read_matrix(path: str | os.PathLike, pattern_format: str | None = None) -> np.ndarray:
    """The unscaled (N, N) float64 matrix in a traffic file of any form.

    `pattern_format` names the form, for a file that fits two.
    """
    return read_demand(path, pattern_format).matrix
