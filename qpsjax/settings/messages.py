"""From the `sizes` setting to distributions, and from a file's timed lines to a trace."""

import functools
import logging
import os
from typing import Any

import numpy as np

from qpsjax import limits, values
from qpsjax.errors import InputError
from qpsjax.model import sizes as distributions
from qpsjax.model.sizes import NAMED, Sizes
from qpsjax.model.trace import Trace
from qpsjax.readers.demand import Timed
from qpsjax.readers.sizes import read_points
from qpsjax.readers.text.cells import is_number
from qpsjax.readers.text.files import naming
from qpsjax.settings.declared import DEFAULT_PACKET_BYTES

LOG = logging.getLogger("qpsjax")
# It leaves the slot clock room to empty the switch.
_LAST_START = limits.MAX_SLOTS - 2**26


def _say(name: str, facts: str, notes: list[str]) -> None:
    LOG.log(logging.WARNING if notes else logging.INFO, "%s: %s", name, "; ".join([facts, *notes]))


def _facts(sizes: Sizes) -> str:
    return (
        f"sizes of {sizes.first[0]:,} to {sizes.largest:,} packets, with a mean of {sizes.mean:.6g}"
    )


def _of_file(path: Any, label: str, packet_bytes: int | None) -> Sizes:
    with naming(name := os.fsdecode(path)):
        points = read_points(path)
        with naming(f"line {points.lines[-1]}"):
            packets = points.sizes / (packet_bytes or 1)
            sizes = distributions.from_points(label, packets.tolist(), points.shares.tolist())
    notes = [*points.notes]
    if points.is_headed_bytes and not packet_bytes:
        notes.append("its heading speaks of bytes, but without packet_bytes they count as packets")
    unit = f"bytes, {packet_bytes} to a packet" if packet_bytes else "packets"
    _say(name, f"a distribution of {len(packets)} points, in {unit}: {_facts(sizes)}", notes)
    return sizes


def _is_taken(label: str) -> bool:
    return values.spelled(label) in NAMED or is_number(label)


def _one(given: Any, others: list[str], packet_bytes: int | None) -> Sizes:
    is_text = isinstance(given, str)
    if is_text and (name := values.spelled(given)) in NAMED:
        sizes = distributions.named(name)
    elif isinstance(given, os.PathLike) or (is_text and not is_number(given)):
        if not os.path.exists(given):
            raise InputError(
                f"sizes: {os.fspath(given)!r} is neither a name nor a file; valid: "
                f"{', '.join(NAMED)}, a number of packets, or the path of a distribution"
            )
        path = os.fsdecode(given)
        name = os.path.basename(path)
        label = path if list(map(os.path.basename, others)).count(name) > 1 else name
        return _of_file(path, os.path.join(".", label) if _is_taken(label) else label, packet_bytes)
    else:
        most = limits.MAX_MESSAGE * (packet_bytes or 1)
        packets = -(-values.whole("sizes", given, 1, most) // (packet_bytes or 1))
        sizes = distributions.from_points(str(packets), [packets], [1])
    _say(f"sizes {given}", _facts(sizes), [])
    return sizes


def sizes_of(given: Any, packet_bytes: int | None) -> list[Sizes]:
    """A file goes by its name, unless another in the list has that too."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    items = values.items("sizes", given)
    paths = list({os.fsdecode(one) for one in items if isinstance(one, str | os.PathLike)})
    found = {sizes.label: sizes for sizes in (_one(one, paths, packet_bytes) for one in items)}
    if packet_bytes and found.keys() <= NAMED.keys():
        raise InputError("packet_bytes: the named sizes are in packets already; leave it out")
    return list(found.values())


class Recorded:
    """A file's messages in packets and in order of time, before their times become slots."""

    def __init__(self, name: str, timed: Timed, ports: int, packet_bytes: int | None) -> None:
        self._name, self._timed, self._ports = name, timed, ports
        self._order = np.argsort(timed.times, kind="stable")
        bytes_each = timed.bytes_in_unit if timed.bytes_in_unit is not None else bool(packet_bytes)
        packet_bytes = packet_bytes or DEFAULT_PACKET_BYTES
        packets = timed.amounts * bytes_each / packet_bytes if bytes_each else timed.amounts
        for index in np.flatnonzero(packets > limits.MAX_MESSAGE)[:1]:
            cure = "raise" if bytes_each else "if the amounts are bytes, give"
            raise InputError(
                f"{name}: line {timed.lines[index]}: a message of {np.ceil(packets[index]):,.0f} "
                f"packets is too large for an input, which takes {limits.MAX_MESSAGE:,}; split "
                f"it, or {cure} packet_bytes"
            )
        self._sizes = np.maximum(np.ceil(packets), 1).astype(np.int32)
        notes = [
            f"line {timed.lines[index + 1]} starts before line {timed.lines[index]}, "
            "so the lines are sorted by time"
            for index in np.flatnonzero(np.diff(timed.times) < 0)[:1]
        ] + [
            f"line {timed.lines[index]} has the size 0, and any such counts as one packet"
            for index in np.flatnonzero(packets == 0)[:1]
        ]
        unit = f" of {packet_bytes} bytes" * bool(bytes_each)
        facts = (
            f"{len(packets):,} messages, with a mean size of {self._sizes.mean():.6g} packets{unit}"
        )
        _say(
            name,
            f"{facts}, at times from {timed.times.min():.10g} to {timed.times.max():.10g}",
            notes,
        )
        self.at = functools.cache(self._at)

    def _with_starts(self, starts: np.ndarray) -> Trace:
        timed = self._timed
        columns = (one[self._order] for one in (*timed.ends, self._sizes, timed.lines))
        return Trace(self._ports, starts.astype(np.int32), *columns)

    def _stretched(self, times: np.ndarray, load: float) -> np.ndarray:
        if times[0] == times[-1] or not load:
            cause = (
                "at a load of 0 no message comes" if not load else "its messages all start at once"
            )
            raise InputError(
                f"load: {self._name} cannot be stretched to it, as {cause}; leave it out"
            )
        slots = self._with_starts(0 * times).busiest / load
        return (times - times[0]) * slots / (times[-1] - times[0])

    def _at(self, load: float | None) -> Trace:
        """Without a load, the times are slots."""
        times = self._timed.times[self._order]
        starts = times if load is None else self._stretched(times, load)
        if starts[-1] > _LAST_START:
            cure = (
                "give a load, which stretches or shrinks the times"
                if load is None
                else "raise load"
            )
            raise InputError(
                f"{self._name}: line {self._timed.lines[self._order[-1]]} would start in slot "
                f"{starts[-1]:,.0f}, and the last is {_LAST_START:,}; {cure}"
            )
        trace = self._with_starts(starts)
        self._check_room(trace)
        return trace

    def _check_room(self, trace: Trace) -> None:
        """Even an input that sent in every slot would hold this many."""
        most, order = limits.most_packets_in_messages(self._ports), np.argsort(trace.places)
        for own in np.split(order, np.flatnonzero(np.diff(trace.inputs[order])) + 1):
            come = np.cumsum(trace.sizes[own], dtype=np.int64) - trace.starts[own]
            held = come - np.minimum.accumulate(come - trace.sizes[own])
            for index in own[held > most][:1]:
                raise InputError(
                    f"{self._name}: line {trace.lines[index]}: its input would then hold over "
                    f"{most:,} packets; give a lower load, or raise packet_bytes"
                )
