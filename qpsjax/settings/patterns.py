"""From the `pattern` setting to matrices, each with the label that its rows get."""

import hashlib
import itertools
import numbers
import os
from collections.abc import Callable, Collection, Mapping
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
from qpsjax.model.traffic import load_factor
from qpsjax.readers.demand import Demand
from qpsjax.readers.matrix import log_reading, read_demand
from qpsjax.readers.objects import is_sparse_or_table
from qpsjax.readers.text.input_file import Request
from qpsjax.settings.declared import TrafficSettings
from qpsjax.settings.traces import Recorded, TraceFile, check_packet_bytes

# By the labels that a directory already uses: the file's path, and its matrix's digest.
KnownFiles = Mapping[str, tuple[str, str]]
InPackets = Callable[[str, Demand], np.ndarray]  # from a label and what was read, to a matrix
_RESERVED = {"all", *(form.partition(":")[0] for form in PATTERN_FORMS)}
# These always spell their parameter in a label, so the bare word is free.
_FAMILIES = {form.partition(":")[0] for form in PATTERN_FORMS if ":" in form}


class Pattern(NamedTuple):
    """A traffic matrix, scaled to a load of 1, and the label that its rows get."""

    label: str
    matrix: np.ndarray
    is_named: bool
    port_names: tuple[str, ...] | None = None
    path: str | None = None  # of its file, as it was given
    recorded: Recorded | None = None  # if it is to be replayed
    is_list: bool = False  # whose highest port need not be the switch's last
    added_ports: int = 0  # idle ones, which `ports` asks for beyond the file's
    packets: int = 0  # at its busiest port, if it was read as packets

    @property
    def given_matrix(self) -> np.ndarray:
        """The matrix without the added ports, which is the same at every size of a sweep."""
        ports = len(self.matrix) - self.added_ports
        return self.matrix[:ports, :ports]

    def widened(self, ports: int) -> "Pattern":
        """The same traffic on a larger switch, whose further ports are idle."""
        given = len(self.matrix)
        idle = tuple(f"idle {port}" for port in range(given, ports))
        return self._replace(
            matrix=np.pad(self.matrix, (0, ports - given)),
            port_names=self.port_names and self.port_names + idle,
            recorded=self.recorded and Recorded(self.recorded.file, ports),
            added_ports=ports - given,
        )


def digest_of(*arrays: np.ndarray) -> str:
    """A hash by which a directory notices that a matrix or a chain was edited."""
    # In single precision, so that rounding on another machine does not look like an edit.
    return hashlib.sha256(b"".join(array.astype("<f4").tobytes() for array in arrays)).hexdigest()


def _counted(pattern: Pattern, demand: Demand, in_packets: InPackets | None) -> Pattern:
    if in_packets is None:
        return pattern
    packets = in_packets(pattern.label, demand)
    return pattern._replace(matrix=scaled_pattern(packets), packets=int(load_factor(packets)))


def _own_pattern(
    given: Any,
    label: str,
    settings: TrafficSettings,
    digests: Collection[str],
    in_packets: InPackets | None,
) -> Pattern:
    is_file, is_trace = isinstance(given, str | os.PathLike), "trace" in settings.listed("arrivals")
    if not is_file and not is_sparse_or_table(given):
        pattern = Pattern(label, scaled_pattern(given), False)
        return _counted(pattern, Demand(np.array(given, float), ""), in_packets)
    if is_file and not os.path.exists(given):
        raise InputError(
            f"pattern: {os.fspath(given)!r} is neither a pattern nor a file; "
            f"valid: {', '.join(PATTERN_FORMS)}, all, or the path of a traffic file"
        )
    if is_file:
        label = os.fsdecode(given)
        # A file called `uniform` must not pass for the pattern.
        label = os.path.join(".", label) if label in PATTERNS else label
    request = Request(is_trace, bool(settings.packet_bytes), bool(settings.line_rate))
    request = request._replace(is_counted=in_packets is not None)
    demand = read_demand(given, settings.pattern_format, request)
    matrix, records, recorded = scaled_pattern(demand.matrix), demand.records, None
    if records and is_trace:
        recorded = Recorded(TraceFile(label, records, settings, digests), len(matrix))
    path = label if is_file else None
    pattern = Pattern(label, matrix, False, demand.names, path, recorded, records is not None)
    return _counted(pattern, demand, in_packets)


def _shortened(found: list[Pattern], known: KnownFiles) -> list[Pattern]:
    """A file goes by its name, unless that could mean another or the directory has its path."""
    names = [os.path.basename(pattern.label) for pattern in found]
    taken = {pattern.label for pattern in found}
    for index, (pattern, name) in enumerate(zip(found, names, strict=True)):
        if pattern.path is None or pattern.path in known or name in taken:
            continue
        if name in known:
            path, digest = known[name]
            is_its_name = path == pattern.path or digest == digest_of(pattern.matrix)
        else:
            is_its_name = names.count(name) == 1 and name not in PATTERNS and ":" not in name
        if is_its_name:
            found[index] = pattern._replace(label=name)
            taken.add(name)
    return found


def _at_each_size(pattern: Pattern, ports: list[int]) -> list[Pattern]:
    """A list runs at each size that holds its ports, and a matrix only at its own."""
    own = len(pattern.matrix)
    if pattern.is_named or not ports:
        return [pattern]
    if sizes := [size for size in ports if size == own or (size > own and pattern.is_list)]:
        return [pattern.widened(size) for size in sizes]
    cure = "give as many or more" if pattern.is_list else "leave ports out"
    raise InputError(f"ports: {pattern.path or pattern.label} has {own} ports; {cure}")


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


def _by_label(given: Mapping[Any, Any]) -> dict[str, Any]:
    """A dict of patterns, whose labels tell them from each other and from the built-in ones."""
    if not given:
        raise InputError("pattern: the dict is empty")
    labelled: dict[str, Any] = {}
    for key, pattern in given.items():
        label, names = str(key).strip(), _names(pattern)
        if not label or not label.isprintable():
            raise InputError(f"pattern: {key!r} is no name; give some text on one line")
        if label in labelled:
            raise InputError(f"pattern: two are called {label!r}")
        if isinstance(pattern, Mapping | numbers.Number | None):
            raise InputError(
                f"pattern: a dict goes from names to matrices or files, but {label!r} has a "
                f"{type(pattern).__name__}"
            )
        is_reserved = values.spelled(label.partition(":")[0]) in _RESERVED
        if names and not (is_reserved and _names(label) == names):
            raise InputError(
                f"pattern: the built-in {pattern} keeps its name, and cannot be {label!r}"
            )
        if is_reserved and not names and label not in _FAMILIES:
            raise InputError(f"pattern: {label!r} is a built-in pattern; give yours another name")
        labelled[label] = pattern
    return labelled


def _with_labels(given: Any) -> dict[str, Any]:
    """The patterns that were given, by label. In a list, files and built-ins keep their own."""
    if isinstance(given, Mapping):
        return _by_label(given)
    givens = [given] if _is_one_matrix(given) else values.items("pattern", given)
    if len(givens) == 1:
        return {"array": givens[0]}
    return {f"array{index}": pattern for index, pattern in enumerate(givens, 1)}


def patterns(
    settings: TrafficSettings,
    known: KnownFiles,
    digests: Collection[str] = (),
    in_packets: InPackets | None = None,
) -> list[Pattern]:
    """The patterns of a sweep, one for each matrix and size.

    `known` and `digests` describe the files whose results the output directory holds. With
    `in_packets`, amounts count as they are, and not only in proportion.
    """
    ports, givens = settings.listed("ports"), _with_labels(settings.pattern)
    has_labels = isinstance(settings.pattern, Mapping)
    found: dict[tuple[str, int], Pattern] = {}
    for label, given in givens.items():
        if names := _names(given):
            for name, size in itertools.product(names, ports or [settings.default_ports]):
                found[name, size] = Pattern(name, named_pattern(name, size), True)
            continue
        own = _own_pattern(given, label, settings, digests, in_packets)
        own = own._replace(label=label) if has_labels else own
        found[own.label, len(own.matrix)] = own
    has_file = any(pattern.path for pattern in found.values())
    if settings.pattern_format and not (has_file or any(map(is_sparse_or_table, givens.values()))):
        raise InputError("pattern_format: applies only to a traffic file, given as pattern")
    check_packet_bytes(settings, [p.recorded.file for p in found.values() if p.recorded])
    labelled = list(found.values()) if has_labels else _shortened(list(found.values()), known)
    sized = [wide for pattern in labelled for wide in _at_each_size(pattern, ports)]
    for size in sorted(set(ports) - {len(pattern.matrix) for pattern in sized})[:1]:
        log_reading("ports", f"{size} is left out", ["no pattern runs at that size"])
    return sized
