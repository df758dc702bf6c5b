"""Which columns of a list are its source, destination, amount and time.

For each role, an option or else the evidence gives the columns that fit. The role is settled only
if there is exactly one. Otherwise the file is refused, and each is offered as an option.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qpsjax.errors import InputError
from qpsjax.readers.demand import NO_TIMES, Ambiguous
from qpsjax.readers.formats.lists import columns as evidence
from qpsjax.readers.formats.lists.columns import FIRST_TWO, Column
from qpsjax.readers.text import headings, units
from qpsjax.readers.text.cells import counts_up, whole_number
from qpsjax.readers.text.files import quoted

Options = Mapping[str, str]
Choice = tuple[int, ...]  # usually one column; with several, the role is their cells together
_LONG_COUNT = 40  # lines, over which no amounts read 1, 2, 3, ... by chance


class Roles(NamedTuple):
    """The columns of each role. Without an amount, each line counts 1."""

    source: Choice
    destination: Choice
    amount: Choice
    time: Choice


class _Fits(NamedTuple):
    choices: list[Any]
    why_unsettled: str = ""  # empty if there is one choice, and evidence for it
    note: str = ""


def _as_options(columns: Sequence[Column], **roles: Choice) -> str:
    """The `pattern_format` that names these columns, by their headings where those are plain."""
    names = [column.heading.lower() for column in columns]

    def name(index: int) -> str:
        is_plain = re.fullmatch(r"(?!none$|index$)[a-z]\w*", names[index])
        is_unique = names.count(names[index]) == 1
        return columns[index].heading if is_plain and is_unique else f"{index + 1}"

    options = (f"{role}={'+'.join(map(name, found)) or 'none'}" for role, found in roles.items())
    return ":".join(["list", *options])


def _given(role: str, options: Options, columns: Sequence[Column]) -> Choice:
    """The columns that an option names, by heading or by number, with + between several."""
    names, text = [column.heading.lower() for column in columns], options.get(role, "").lower()
    if role not in options or (role, text) == ("amount", "none"):
        return ()

    def index(word: str) -> int:
        number = names.index(word) + 1 if word and names.count(word) == 1 else whole_number(word)
        if not number or number > len(columns):
            valid = [*filter(None, names), f"a number from 1 to {len(columns)}"]
            raise InputError(f"has no one column {word!r} for {role}; valid: {', '.join(valid)}")
        return number - 1

    return tuple(map(index, [text] if text in names else text.split("+")))


def _either(columns: Sequence[Column]) -> str:
    return " or ".join(quoted(str(column)) for column in columns)


def _singly(columns: Sequence[Column]) -> list[Choice]:
    return [(column.index,) for column in columns]


def _ports(columns: Sequence[Column], given: Roles, is_explicit: bool) -> _Fits:
    named = [tuple(zip(*ports, strict=True)) for ports in evidence.ports_by_headings(columns)]
    if given.source or given.destination:  # the other side may still be left to the evidence
        agreeing = [(a, b) for a, b in named if a == given.source or b == given.destination]
        others = agreeing or named or [((0,), (1,))]
        named = list(dict.fromkeys((given.source or a, given.destination or b) for a, b in others))
    if named:
        cause = "several columns could be the source or the destination"
        return _Fits(named, cause if len(named) > 1 else "")
    taken = {*given.amount, *given.time}
    pairs = evidence.ports_by_values(columns, taken) or [FIRST_TWO]
    is_bare = not any(column.heading for column in columns) and taken.isdisjoint(FIRST_TWO)
    is_plausible = FIRST_TWO in pairs or not evidence.are_one_switch(columns, pairs[0])
    if pairs == [FIRST_TWO] or (is_explicit and is_bare and is_plausible):
        return _Fits([((0,), (1,))])
    cause = "no header says which columns are the ports, and they may not be the first two"
    return _Fits([((source,), (destination,)) for source, destination in pairs], cause)


def _amounts_by_headings(free: Sequence[Column], named: Sequence[Column]) -> _Fits:
    """A heading that is not understood, such as `bytes_acked`, settles nothing but is a rival."""

    def mentions(column: Column, *meanings: headings.Meaning) -> bool:
        return any(meaning.is_mentioned_in(column.heading) for meaning in meanings)

    rivals = [c for c in free if c.could_be_amount and mentions(c, headings.VOLUME, headings.COUNT)]
    rivals = [column for column in rivals if not mentions(column, headings.NOT_A_TOTAL)]
    fitting = [column for column in free if column in named or column in rivals]
    measure, *others = [c for c in fitting if mentions(c, headings.MEASURE)] or fitting
    counts = [column for column in named if column is not measure]
    # Packets beside their bytes count the same traffic again.
    is_total = mentions(measure, headings.VOLUME) and not mentions(measure, headings.PER_PACKET)
    if measure in named and not others and (is_total or not counts):
        offers = " or ".join(f"pattern_format=list:amount={c.index + 1}" for c in counts)
        return _Fits(_singly([measure]), note=offers and f"{offers} would take {_either(counts)}")
    return _Fits(_singly(fitting), f"the amount could be {_either(fitting)}")


def _amounts(columns: Sequence[Column], ports: Choice, time: Choice, is_explicit: bool) -> _Fits:
    free = [column for column in columns if column.index not in ports + time]
    if named := [column for column in free if headings.AMOUNT.is_named_by(column.heading)]:
        return _amounts_by_headings(free, named)
    if not (others := [column for column in free if column.could_be_amount]):
        return _Fits([()])
    if unknown := [column for column in others if column.heading]:
        return _Fits([*_singly(others), ()], f"nothing shows that {_either(unknown)} is an amount")
    # Without a header the amount follows the ports, unless the values say otherwise.
    usual = [column for column in others if column.index == max(ports) + 1]
    level = [column for column in others if not column.rises]
    pairs = list(zip(*(columns[index].cells for index in ports), strict=True))
    fitting = list(dict.fromkeys(level + usual * (len({*pairs}) == len(pairs))))
    if usual and (level == usual or (is_explicit and usual[0] in fitting)):
        note = f"{usual[0]} only rises, and is taken as the amount"
        return _Fits(_singly(usual), note=note * usual[0].rises)
    if level:
        return _Fits(_singly(fitting), "no header says which column is the amount")
    rising = (usual or others)[0]
    if len(others) == 1 and len(pairs) >= _LONG_COUNT and counts_up(rising.cells[:_LONG_COUNT]):
        return _Fits([()], note=f"{rising} counts up by one, so it is no amount")
    return _Fits([(), (rising.index,)], f"{rising} only rises, so it may be a time and no amount")


def _times(columns: Sequence[Column], taken: Choice, header_line: int) -> _Fits:
    free = [column for column in columns if column.index not in taken]
    named = [column for column in free if headings.START_TIME.is_named_by(column.heading)]
    named = [c for c in named if c.heading.lower() != "date" or len({*c.cells}) > 1] or named
    starts = [column for column in named if headings.START.is_mentioned_in(column.heading)]
    if len(settled := starts or named) == 1:
        others = _either([column for column in named if column not in settled])
        return _Fits(_singly(settled), note=others and f"{others} is not taken as the start")
    cause = f"the time could be {_either(named)}"
    if not named:
        mentioned = [column for column in free if headings.TIME.is_mentioned_in(column.heading)]
        named = [c for c in free if c.rises or c.holds_times or c in mentioned]
        cause = (
            f"line {header_line}: no heading names a time. Head a column `time`, or name it as in "
            f"pattern_format=list:time=4; or {NO_TIMES}"
        )
    # A day and its time of day may have a column each.
    joined = itertools.permutations([column.index for column in named if column.holds_times], 2)
    return _Fits([*_singly(named), *joined], cause)


def _with_unit(free: Sequence[Column], choice: Choice, bases: Sequence[str]) -> Choice:
    """The choice, and the column that holds its units if there is one."""
    for column in free if len(choice) == 1 else ():
        is_beside = column.index == choice[0] + 1 or re.search(r"(?i)units?$", column.heading)
        if is_beside and column.holds(lambda cell: any(u.base in bases for u in units.named(cell))):
            return (*choice, column.index)
    return choice


def settle(
    columns: Sequence[Column], options: Options, is_explicit: bool, is_trace: bool, header_line: int
) -> tuple[Roles, list[str]]:
    """The roles of a list's columns, and notes; or `Ambiguous`, unless each has just one fit.

    `is_explicit` says that the user called it a list: without a header, that is evidence for the
    usual order of source, destination and amount.
    """
    if len(columns) < 2:
        raise InputError("has one column; give a line for each entry: source, destination, amount")
    given = Roles(*(_given(role, options, columns) for role in Roles._fields))
    ports = _ports(columns, given, is_explicit)
    amounts = [_amounts(columns, a + b, given.time, is_explicit) for a, b in ports.choices]
    amounts = [_Fits([given.amount]) if "amount" in options else fits for fits in amounts]
    if cause := ports.why_unsettled or amounts[0].why_unsettled:
        rest = [column for column in columns if column.index not in given.time]
        is_bare = options.keys() & Roles._fields == {"time"} and not any(c.heading for c in columns)
        if is_bare and len(rest) in (2, 3) and not rest[0].rises:  # they can only be in order
            numbers = [*(f"{column.index + 1}" for column in rest), "none"]
            usual = dict(zip(Roles._fields[:3], numbers, strict=False))
            return settle(columns, {**options, **usual}, is_explicit, is_trace, header_line)
        offers = (
            _as_options(columns, source=source, destination=destination, amount=amount)
            for (source, destination), fits in zip(ports.choices, amounts, strict=True)
            for amount in fits.choices
        )
        raise Ambiguous(cause, *offers)
    (source, destination), amount = ports.choices[0], amounts[0].choices[0]
    times = _Fits([given.time])
    if is_trace and not given.time:
        times = _times(columns, source + destination + amount, header_line)
    if times.why_unsettled:
        raise Ambiguous(times.why_unsettled, *(_as_options(columns, time=t) for t in times.choices))
    taken = source + destination + amount + times.choices[0]
    if len({*taken}) < len(taken) or len(source) != len(destination):
        raise InputError("each role needs columns of its own, and the two ports equally many")
    free = [column for column in columns if column.index not in taken]
    amount = _with_unit(free, amount, units.AMOUNT_BASES)
    time = _with_unit(free, times.choices[0], units.TIME_BASES)
    return Roles(source, destination, amount, time), [*filter(None, (amounts[0].note, times.note))]
