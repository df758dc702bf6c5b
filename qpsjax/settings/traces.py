"""From a file's timed entries to a trace: amounts become packets, and times become slots."""

import dataclasses
import functools
from collections.abc import Collection, Iterator
from fractions import Fraction

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model.trace import Trace
from qpsjax.readers.demand import Records, Times
from qpsjax.readers.matrix import log_reading
from qpsjax.readers.text import units
from qpsjax.settings.declared import DEFAULT_PACKET_BYTES, TrafficSettings

# It leaves the slot clock room to empty the switch.
_LAST_START = limits.MAX_SLOTS - 2**26
# 1.1 KB is a hair above 1100 bytes as a float, and must not round up to a further packet.
_FLOAT_ERROR = 1e-15


def whole_packets(packets: np.ndarray) -> np.ndarray:
    """Amounts that were bytes, rounded up."""
    return np.ceil(packets * (1 - _FLOAT_ERROR))


UNKNOWN_UNIT = "nothing gives the unit of the amounts; if they are bytes, give packet_bytes"


def _notes(records: Records, times: Times, is_unit_known: bool) -> Iterator[str]:
    if not is_unit_known:
        yield UNKNOWN_UNIT
    for index in np.flatnonzero(times.ticks[1:] < times.ticks[:-1])[:1]:
        earlier, later = records.lines[index : index + 2]
        yield f"line {later} starts before line {earlier}, so the lines are sorted by their slots"
    for line in records.lines[records.amounts == 0][:1]:
        yield f"line {line} has the size 0, and any such counts as one packet"


def _in_packets(name: str, records: Records, times: Times, packet_bytes: int | None) -> np.ndarray:
    """Each message's size. Also logs what was understood."""
    unit = records.unit or (units.BYTES if packet_bytes else units.PACKETS)
    is_bytes, size = unit.base == "bytes", packet_bytes or DEFAULT_PACKET_BYTES
    packets = records.amounts * float(unit.scale) / size if is_bytes else records.amounts
    packets = whole_packets(packets)
    for index in np.flatnonzero(packets > limits.MAX_MESSAGE)[:1]:
        cure = "raise" if is_bytes else "if the amounts are bytes, give"
        raise InputError(
            f"{name}: line {records.lines[index]}: a message of {packets[index]:,.0f} packets is "
            f"too large for an input, which takes {limits.MAX_MESSAGE:,}; split it, or {cure} "
            "packet_bytes"
        )
    sizes = np.maximum(packets, 1).astype(np.int32)
    mean = f"{sizes.mean():.6g} packets" + f" of {size} bytes" * is_bytes
    first, last = (times.as_text(ticks) for ticks in (times.ticks.min(), times.ticks.max()))
    facts = f"{len(sizes):,} messages, with a mean size of {mean}, at times from {first} to {last}"
    log_reading(name, facts, list(_notes(records, times, bool(records.unit or packet_bytes))))
    return sizes


class TraceFile:
    """A file's messages, whose times are still exact and in the file's unit.

    `stored` has the digests of the traces that the output directory holds.
    """

    def __init__(
        self, name: str, records: Records, settings: TrafficSettings, stored: Collection[str] = ()
    ) -> None:
        assert records.times is not None
        self._name, self._records, self._times, self._stored = name, records, records.times, stored
        self._line_rate = settings.line_rate
        self._packet_bits = 8 * (settings.packet_bytes or DEFAULT_PACKET_BYTES)
        self.sizes = _in_packets(name, records, records.times, settings.packet_bytes)

    @property
    def uses_packet_bytes(self) -> bool:
        """Whether that setting has any effect on this trace."""
        return bool(self._line_rate) or self._records.unit != units.PACKETS

    @property
    def _busiest(self) -> int:
        return int(max(np.bincount(ends, self.sizes).max() for ends in self._records.ends))

    def starts(self, load: float | None) -> np.ndarray:
        """Each message's slot, in the file's order: at a load, at the line rate, or as written."""
        ticks, ticks_per_unit, unit = self._times
        if load is not None:
            if not (load and (span := self._times.span)):
                cause = "its messages all start at once" if load else "at a load of 0 none come"
                raise InputError(
                    f"load: {self._name} cannot be stretched, as {cause}; leave it out"
                )
            slots_per_tick = self._busiest / Fraction(str(load)) / span
        elif self._line_rate:
            seconds_per_tick = Fraction(unit.scale if unit else 1, ticks_per_unit)
            slots_per_tick = seconds_per_tick * Fraction(self._line_rate) / self._packet_bits
        else:
            return ticks // ticks_per_unit
        slots, ticks_for_those = slots_per_tick.as_integer_ratio()
        elapsed = ticks - ticks.min()
        if max(slots * max(self._times.span, 1), ticks_for_those) >= 2**63:
            elapsed = elapsed.astype(object)
        return elapsed * slots // ticks_for_those

    @property
    def why_not_slots(self) -> str:
        """The reason why the times cannot be taken as they are written, if there is one."""
        ticks, ticks_per_unit, unit = self._times
        is_real = unit.base == "seconds" if unit else (ticks % ticks_per_unit).any()
        if self._line_rate or not (is_real and self._times.span):
            return ""
        return (
            f"its times {f'are in {unit.name}' if unit else 'have fractions'}, and so are no "
            "slots; give --load to stretch them, or a port's speed, as in --line_rate=100Gbps"
        )

    def _trace(self, starts: np.ndarray, ports: int) -> Trace:
        columns = starts.astype(np.int32), *self._records.ends, self.sizes, self._records.lines
        order = np.argsort(columns[0], kind="stable")
        starts, inputs, outputs, sizes, lines = (column[order] for column in columns)
        return Trace(ports, starts, inputs, outputs, sizes, lines)

    def _as_stored(self, exact: np.ndarray, ports: int, load: float) -> Trace | None:
        """The trace as the directory has it, if that stretched in floats and is a slot off."""
        times = (self._times.ticks / self._times.ticks_per_unit).astype(float)
        times -= times.min()
        starts = np.floor(times * (self._busiest / load) / (times.max() or 1))
        trace = self._trace(starts, ports)
        return trace if trace.digest in self._stored and abs(starts - exact).max() <= 1 else None

    def trace(self, ports: int, load: float | None) -> Trace:
        """The messages in slots, on a switch of this size."""
        starts = self.starts(load)
        if starts.max() > _LAST_START:
            cure = "raise load" if load else "give a load, which stretches or shrinks the times"
            if load is None:
                cure += "; or a lower line_rate" if self._line_rate else "; or a line_rate"
            raise InputError(
                f"{self._name}: line {self._records.lines[starts.argmax()]} would start in slot "
                f"{starts.max():,}, and the last is {_LAST_START:,}; {cure}"
            )
        trace = self._trace(starts, ports)
        # A directory of an earlier release, which took such times for slots, may be finished.
        if not load and self.why_not_slots and trace.digest not in self._stored:
            raise InputError(f"{self._name}: {self.why_not_slots}")
        if load and self._stored and trace.digest not in self._stored:
            trace = self._as_stored(starts, ports, load) or trace
        self._check_room(trace)
        return trace

    def _check_room(self, trace: Trace) -> None:
        """Refuses a backlog too large, which even an input that sent in every slot would hold."""
        most = limits.most_packets_in_messages(trace.ports)
        if trace.busiest <= most:
            return
        order = np.argsort(trace.inputs.astype(np.int16), kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(trace.inputs[order])) + 1):
            come = np.cumsum(trace.sizes[own], dtype=np.int64) - trace.starts[own]
            held = come - np.minimum.accumulate(come - trace.sizes[own])
            for index in own[held > most][:1]:
                raise InputError(
                    f"{self._name}: line {trace.lines[index]}: its input would then hold over "
                    f"{most:,} packets; give a lower load, or raise packet_bytes"
                )


@dataclasses.dataclass(eq=False)
class Recorded:
    """A file's messages on a switch of one size. `at` gives their trace at a load, made once."""

    file: TraceFile
    ports: int

    def __post_init__(self) -> None:
        self.at = functools.cache(functools.partial(self.file.trace, self.ports))


def check_packet_bytes(settings: TrafficSettings, traces: Collection[TraceFile]) -> None:
    """Refuses a `packet_bytes` that would have no effect on any of these traces."""
    if settings.packet_bytes and traces and not any(trace.uses_packet_bytes for trace in traces):
        raise InputError(
            "packet_bytes: says that the amounts are bytes, but the trace counts packets; leave it "
            "out, or if a heading is wrong, say pattern_format=list:unit=bytes"
        )
