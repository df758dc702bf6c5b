"""From the `pattern` setting to matrices, each with the label that its rows get."""

import hashlib
import os
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.model.patterns import (
    PATTERN_FORMS,
    PATTERNS,
    named_pattern,
    pattern_name,
    scaled_pattern,
)
from qpsjax.readers.matrix import read_demand
from qpsjax.readers.objects import is_sparse_or_table
from qpsjax.settings.declared import TrafficSettings
from qpsjax.settings.traces import Recorded

# By the labels that a directory already uses: the file's path, and its matrix's digest.
KnownFiles = Mapping[str, tuple[str, str]]


class Pattern(NamedTuple):
    label: str
    matrix: np.ndarray
    is_named: bool
    port_names: tuple[str, ...] | None = None
    path: str | None = None  # of its file, as it was given
    recorded: Recorded | None = None  # if it is to be replayed
    added_ports: int = 0  # idle ones, which `ports` asks for beyond the file's

    @property
    def given_matrix(self) -> np.ndarray:
        """The matrix without the added ports, which is the same at every size of a sweep."""
        ports = len(self.matrix) - self.added_ports
        return self.matrix[:ports, :ports]


def digest_of(*arrays: np.ndarray) -> str:
    # In single precision, so that rounding on another machine does not look like an edit.
    return hashlib.sha256(b"".join(array.astype("<f4").tobytes() for array in arrays)).hexdigest()


def _own_pattern(
    given: Any, label: str, settings: TrafficSettings, digests: Collection[str]
) -> Pattern:
    is_file, is_trace = isinstance(given, str | os.PathLike), "trace" in settings.listed("arrivals")
    if not is_file and not is_sparse_or_table(given):
        return Pattern(label, scaled_pattern(given), False)
    if is_file and not os.path.exists(given):
        raise InputError(
            f"pattern: {os.fspath(given)!r} is neither a pattern nor a file; "
            f"valid: {', '.join(PATTERN_FORMS)}, all, or the path of a traffic file"
        )
    if is_file:
        label = os.fsdecode(given)
        # A file called `uniform` must not pass for the pattern.
        label = os.path.join(".", label) if label in PATTERNS else label
    demand = read_demand(given, settings.pattern_format, is_trace)
    matrix, timed = scaled_pattern(demand.matrix), demand.timed
    recorded = timed and Recorded(label, timed, len(matrix), settings, digests)
    return Pattern(label, matrix, False, demand.names, label if is_file else None, recorded)


def _shortened(found: list[Pattern], known: KnownFiles) -> list[Pattern]:
    """A file goes by its name, unless that could mean another or the directory has its path."""
    names = [os.path.basename(one.label) for one in found]
    taken = {one.label for one in found}
    for index, (one, name) in enumerate(zip(found, names, strict=True)):
        if one.path is None or one.path in known or name in taken:
            continue
        if name in known:
            path, digest = known[name]
            is_its_name = path == one.path or digest == digest_of(one.matrix)
        else:
            is_its_name = names.count(name) == 1 and name not in PATTERNS and ":" not in name
        if is_its_name:
            found[index] = one._replace(label=name)
            taken.add(name)
    return found


def _is_one_matrix(given: Any) -> bool:
    """Tells a matrix written as nested lists from a list of patterns."""
    depth = 0
    while isinstance(given, list | tuple) and given:
        given, depth = given[0], depth + 1
    if is_sparse_or_table(given) and (not depth or given.ndim == 2):
        return not depth
    return not isinstance(given, str | os.PathLike) and depth + np.ndim(given) <= 2


def _names(given: Any) -> tuple[str, ...]:
    """The named patterns that it stands for. Of those, only the paper's go before a file."""
    if not isinstance(given, str):
        return ()
    if values.spelled(given) == "all":
        return PATTERNS
    is_file = values.spelled(given) not in PATTERNS and os.path.isfile(given)
    return () if is_file or not (name := pattern_name(given)) else (name,)


def patterns(
    settings: TrafficSettings, known: KnownFiles, digests: Collection[str] = ()
) -> list[Pattern]:
    pattern, ports = settings.pattern, settings.listed("ports")
    sizes = ports or [settings.default_ports]
    givens = [pattern] if _is_one_matrix(pattern) else values.items("pattern", pattern)
    found: dict[tuple[str, int], Pattern] = {}
    for index, given in enumerate(givens, 1):
        if names := _names(given):
            for name in names:
                found |= {(name, n): Pattern(name, named_pattern(name, n), True) for n in sizes}
            continue
        label = "array" if len(givens) == 1 else f"array{index}"
        own = _own_pattern(given, label, settings, digests)
        if ports and len(own.matrix) not in sizes:
            raise InputError(f"ports: {own.label} has {len(own.matrix)} ports; leave ports out")
        found[own.label, len(own.matrix)] = own
    if settings.pattern_format and all(one.is_named for one in found.values()):
        raise InputError("pattern_format: applies only to a traffic file, given as pattern")
    return _shortened(list(found.values()), known)
