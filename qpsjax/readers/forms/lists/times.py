"""Which column of a list says when each line's message starts."""

import dataclasses
from collections.abc import Sequence

from qpsjax.errors import InputError
from qpsjax.readers.demand import NO_TIMES, Doubt
from qpsjax.readers.forms.lists import roles
from qpsjax.readers.forms.lists.columns import Column, Reading
from qpsjax.readers.text import headings
from qpsjax.readers.text.files import quoted


def _by_headings(columns: Sequence[Column], reading: Reading, line: int) -> int:
    used = {reading.amount, *(index for pair in reading.ports for index in pair)}
    found = headings.starts(["" if one.index in used else one.heading for one in columns])
    if len(found) > 1:
        choices = " or ".join(quoted(columns[index].heading) for index in found)
        raise Doubt(f"the time could be {choices}", *(f"list:time={one + 1}" for one in found))
    if found:
        return found[0]
    rising = [one.index + 1 for one in columns if one.index not in used and one.rises]
    raise Doubt(
        f"line {line}: no heading names a time. Head a column `time`, or name it as in "
        f"pattern_format=list:time=4; or {NO_TIMES}",
        *(f"list:time={number}" for number in rising),
    )


def _in_order(columns: Sequence[Column], time: int) -> dict[str, str]:
    """Options that take the other columns for source, destination and amount, if that is all."""
    others = [one for one in columns if one.index != time]
    if any(one.heading for one in columns) or len(others) not in (2, 3) or others[0].rises:
        return {}
    numbers = [*(str(one.index + 1) for one in others), "none"]
    return dict(zip(("source", "destination", "amount"), numbers, strict=False))


def decide(
    columns: Sequence[Column], options: roles.Options, is_told: bool, line: int
) -> tuple[Reading, int]:
    """The other columns' parts, and the time's column. Any headings stand on `line`."""
    if "time" not in options:
        reading = roles.decide(columns, options, is_told)
        return reading, _by_headings(columns, reading, line)
    (time,) = roles.given("time", options, columns)
    marked = [dataclasses.replace(c, heading="time") if c.index == time else c for c in columns]
    try:
        reading = roles.decide(marked, options, is_told)
    except Doubt:
        if options.keys() & (usual := _in_order(columns, time)).keys() or not usual:
            raise
        reading = roles.decide(marked, usual, is_told)
    if time == reading.amount or any(time in pair for pair in reading.ports):
        raise InputError("the time must be another column than the ports and the amount")
    return reading, time
