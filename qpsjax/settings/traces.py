"""From a file's timed lines to a trace: amounts become packets, and times become slots."""

import functools
from collections.abc import Collection, Iterator

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model.trace import Trace
from qpsjax.readers.demand import Timed
from qpsjax.readers.matrix import say
from qpsjax.settings.declared import DEFAULT_PACKET_BYTES, TrafficSettings

# It leaves the slot clock room to empty the switch.
_LAST_START = limits.MAX_SLOTS - 2**26


def _notes(timed: Timed) -> Iterator[str]:
    for index in np.flatnonzero(np.diff(timed.times) < 0)[:1]:
        earlier, later = timed.lines[index : index + 2]
        yield f"line {later} starts before line {earlier}, so the lines are sorted by their slots"
    for line in timed.lines[timed.amounts == 0][:1]:
        yield f"line {line} has the size 0, and any such counts as one packet"


def _in_packets(name: str, timed: Timed, packet_bytes: int | None) -> np.ndarray:
    """Also says what was understood."""
    bytes_each = bool(packet_bytes) if timed.bytes_in_unit is None else timed.bytes_in_unit
    packet_bytes = packet_bytes or DEFAULT_PACKET_BYTES
    packets = np.ceil(timed.amounts * bytes_each / packet_bytes if bytes_each else timed.amounts)
    for index in np.flatnonzero(packets > limits.MAX_MESSAGE)[:1]:
        cure = "raise" if bytes_each else "if the amounts are bytes, give"
        raise InputError(
            f"{name}: line {timed.lines[index]}: a message of {packets[index]:,.0f} packets is too "
            f"large for an input, which takes {limits.MAX_MESSAGE:,}; split it, or {cure} "
            "packet_bytes"
        )
    sizes = np.maximum(packets, 1).astype(np.int32)
    unit = f"packets of {packet_bytes} bytes" if bytes_each else "packets"
    span = f"at times from {timed.times.min():.10g} to {timed.times.max():.10g}"
    facts = f"{len(sizes):,} messages, with a mean size of {sizes.mean():.6g} {unit}, {span}"
    say(name, facts, list(_notes(timed)))
    return sizes


class Recorded:
    """A file's messages, before their times become slots."""

    def __init__(
        self,
        name: str,
        timed: Timed,
        ports: int,
        settings: TrafficSettings,
        digests: Collection[str],
    ) -> None:
        self._name, self._timed, self._ports, self._digests = name, timed, ports, digests
        self._sizes = _in_packets(name, timed, settings.packet_bytes)
        if settings.line_rate:
            packet_bits = 8 * (settings.packet_bytes or DEFAULT_PACKET_BYTES)
            seconds = timed.times - timed.times.min()
            self._timed = timed._replace(times=seconds * float(settings.line_rate) / packet_bits)
        self.at = functools.cache(self._at)

    def _with_starts(self, starts: np.ndarray) -> Trace:
        columns = starts.astype(np.int32), *self._timed.ends, self._sizes, self._timed.lines
        order = np.argsort(columns[0], kind="stable")
        starts, inputs, outputs, sizes, lines = (column[order] for column in columns)
        return Trace(self._ports, starts, inputs, outputs, sizes, lines)

    def _stretched(self, load: float) -> np.ndarray:
        times = self._timed.times - self._timed.times.min()
        if not (load and times.any()):
            cause = "its messages all start at once" if load else "at a load of 0 none would come"
            raise InputError(f"load: {self._name} cannot be stretched, as {cause}; leave it out")
        return times * (self._with_starts(0 * times).busiest / load) / times.max()

    def _at(self, load: float | None) -> Trace:
        """Without a load, the times are slots."""
        starts = self._timed.times if load is None else self._stretched(load)
        if starts.max() > _LAST_START:
            cure = "raise load" if load else "give a load, which stretches or shrinks the times"
            raise InputError(
                f"{self._name}: line {self._timed.lines[starts.argmax()]} would start in slot "
                f"{starts.max():,.0f}, and the last is {_LAST_START:,}; {cure}"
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
