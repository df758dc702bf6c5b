"""What a meter is, and how the reports of several travel to the host as one array.

The engine runs slots in *segments*. For each it starts every meter's tally, updates it in every
slot, and ends with a report. The host turns reports into exact sums, which add up over segments.
"""

import collections
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.engine import wide
from qpsjax.engine.wide import WideSum
from qpsjax.model.arrivals import Generated, Table
from qpsjax.model.state import Slot, SwitchState
from qpsjax.model.switch import Switch

# With 1024 ports, this keeps a segment's packet count within 32 bits.
MAX_SEGMENT_SLOTS = 2**20

# 32-bit arrays by name. A `WideSum` reaches the host as 64-bit totals over its last axis.
Report = dict[str, Any]
Sums = dict[str, np.ndarray]
Merge = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Transition(NamedTuple):
    """One slot of one switch, as a meter sees it."""

    before: SwitchState
    offered: Generated
    slot: Slot
    after: SwitchState

    @staticmethod
    def of(
        switch: Switch, table: Table, state: SwitchState, clock: Array | None = None
    ) -> "Transition":
        """The next slot of a switch."""
        after, slot = switch.serve(table, state, offered := switch.generate(table, state), clock)
        return Transition(state, offered, slot, after)


@dataclasses.dataclass(frozen=True)
class Meter:
    """One thing that is measured. Its fields are part of the compiled program."""

    longest_segment: ClassVar[int] = MAX_SEGMENT_SLOTS  # in which its tally cannot overflow
    counts_idle_slots: ClassVar[bool] = False  # If so, a trace's empty stretches are not skipped.
    runs_users_code: ClassVar[bool] = False
    reads_queues: ClassVar[bool] = False  # the whole matrix, in every slot

    def init(self, switch: Switch, state: SwitchState) -> Any:
        """Its memory from segment to segment, if any: a named tuple, which checkpoints store."""
        return None

    def start(self, switch: Switch, state: SwitchState, memory: Any) -> Any:
        """Its tally at the start of a segment."""
        return None

    def update(self, tally: Any, step: Transition) -> Any:
        """Its tally after one more slot."""
        return tally

    def remember(self, memory: Any, tally: Any, state: SwitchState, ends_block: Array) -> Any:
        """Its memory at the end of a segment."""
        return memory

    def report(self, tally: Any, state: SwitchState, memory: Any) -> Report:
        """What goes to the host at the end of a segment."""
        return {}

    def accept(self, reports: Sums) -> "Meter":
        """Itself, or a larger meter with which to run these segments again. It may also raise."""
        return self

    def sums(self, slots: int, report: Sums) -> Sums:
        """A segment's sums on the host, from a report with a row per replica."""
        return report

    def merges(self) -> Mapping[str, Merge]:
        """How those of its sums merge that do not simply add up over successive stretches."""
        return {}


def latest(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The merge of a value that describes the end of a stretch."""
    return later


def _packing_order(report: Report) -> tuple[list[str], list[str], list[list[str]]]:
    """The names of scalars, of tables, and of wide sums in groups of one width."""
    by_width = collections.defaultdict(list)
    for name in sorted(report):
        if isinstance(report[name], WideSum):
            by_width[report[name].low.shape[-1]].append(name)
    plain = [name for name in sorted(report) if not isinstance(report[name], WideSum)]
    scalars = [name for name in plain if not report[name].shape]
    return scalars, [name for name in plain if name not in scalars], list(by_width.values())


def _as_word(value: Array) -> Array:
    if value.dtype == jnp.float32:
        return lax.bitcast_convert_type(value, jnp.int32)
    return value.astype(jnp.int32)


def pack(report: Report) -> Array:
    """A report as one array of words, since each array is a transfer."""
    scalars, tables, groups = _packing_order(report)
    parts = [jnp.stack([_as_word(report[name]) for name in scalars])]
    parts += [_as_word(report[name]).ravel() for name in tables]
    parts += [wide.digits([report[name] for name in group]).ravel() for group in groups]
    return jnp.concatenate(parts)


def words_in(value: Any) -> int:
    """The words that a report, or an entry of one, takes once it is packed."""
    if isinstance(value, dict):
        return sum(map(words_in, value.values()))
    if isinstance(value, WideSum):
        return wide.DIGITS * math.prod(value.low.shape[:-1])
    return math.prod(value.shape)


def unpack(words: np.ndarray, like: Report) -> Sums:
    """The reverse of `pack` along the last axis, for a report of these shapes and types."""
    scalars, tables, groups = _packing_order(like)
    found, start, rows = {}, 0, words.shape[:-1]
    for name in (*scalars, *tables, *(name for group in groups for name in group)):
        value = like[name]
        part, start = words[..., start : start + words_in(value)], start + words_in(value)
        if isinstance(value, WideSum):
            found[name] = wide.from_digits(part.reshape(*rows, *value.low.shape[:-1], -1))
            continue
        part = part.view(np.int32 if value.dtype == bool else value.dtype)
        is_count = name in scalars and part.dtype.kind != "f"
        found[name] = (part.astype(np.int64) if is_count else part).reshape(*rows, *value.shape)
    return found
