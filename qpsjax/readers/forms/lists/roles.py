"""Decides the part that each column of a list plays, on evidence, or says what it could be."""

from collections.abc import Mapping, Sequence

from qpsjax.errors import InputError
from qpsjax.readers.demand import Doubt
from qpsjax.readers.forms.lists import ends
from qpsjax.readers.forms.lists.columns import Column, Ports, Reading
from qpsjax.readers.text import headings
from qpsjax.readers.text.cells import whole_number
from qpsjax.readers.text.files import quoted
from qpsjax.readers.text.headings import Ends

Options = Mapping[str, str]


def given(option: str, options: Options, columns: Sequence[Column]) -> list[int]:
    """The columns that an option names, by heading or by number, with + between several."""
    names, text = [column.heading.lower() for column in columns], options.get(option, "").lower()

    def index(word: str) -> int:
        number = names.index(word) + 1 if word in filter(None, names) else whole_number(word)
        if not number or number > len(columns):
            valid = [*filter(None, names), f"a number from 1 to {len(columns)}"]
            raise InputError(f"has no column {word!r} for {option}; valid: {', '.join(valid)}")
        return number - 1

    is_one = text in names or option in ("amount", "time")
    return [index(word) for word in ([text] if is_one else text.split("+")) if option in options]


def _given_ports(options: Options, columns: Sequence[Column], usual: Ports) -> Ports:
    sides = zip(Ends._fields, zip(*usual, strict=True), strict=True)
    sources, targets = (given(name, options, columns) or default for name, default in sides)
    if len(sources) != len(targets) or set(sources) & set(targets):
        raise InputError("source and destination must be other columns, and equally many")
    return tuple(map(Ends, sources, targets))


def _ports(
    columns: Sequence[Column], options: Options, amount: int | None, is_told: bool
) -> list[Ports]:
    """Each that is likely; or one, which is then taken."""
    named, usual = ends.by_headings(columns), (ends.FIRST_TWO,)
    if options.keys() & Ends._fields:
        return [_given_ports(options, columns, named[0] if named else usual)]
    if named:
        return named
    likely: list[Ports] = [(one,) for one in ends.by_values(columns, amount)] or [usual]
    is_plausible = usual in likely or not ends.are_one_switch(columns, *likely[0])
    return [usual] if is_told and is_plausible and not any(c.heading for c in columns) else likely


def _lists_each_pair_once(columns: Sequence[Column], ports: Ports) -> bool:
    pairs = list(zip(*(columns[index].cells for pair in ports for index in pair), strict=True))
    return len(set(pairs)) == len(pairs)


def _amounts(
    columns: Sequence[Column], ports: Ports, is_told: bool
) -> tuple[list[int | None], str]:
    """Each that is likely, and why none of them is certain, unless one is."""
    used = {index for pair in ports for index in pair}
    if named := headings.amounts(["" if c.index in used else c.heading for c in columns]):
        choices = " or ".join(quoted(columns[index].heading) for index in named)
        return [*named], f"the amount could be {choices}" * (len(named) > 1)
    others = [column for column in columns if column.index not in used and column.could_be_amount]
    level = [column.index for column in others if not column.rises]
    if not others:
        return [None], ""
    if unknown := [quoted(column.heading) for column in others if column.heading]:
        cause = f"nothing shows that {' or '.join(unknown)} is an amount"
        return [*(level or [column.index for column in others]), None], cause
    usual = max(used) + 1
    is_demand = usual in [c.index for c in others] and _lists_each_pair_once(columns, ports)
    if level == [usual] or (is_told and (usual in level or is_demand)):
        return [usual], ""
    if level:
        cause = "no header says which column is the amount"
        return [*dict.fromkeys(level + [usual] * is_demand)], cause
    rising = next((column for column in others if column.index == usual), others[0])
    return [None, rising.index], f"{rising.called} only rises, so it may be a time and no amount"


def decide(columns: Sequence[Column], options: Options, is_told: bool) -> Reading:
    """If the user has told that it is a list, that is a reason to take its first three columns."""
    if len(columns) < 2:
        raise InputError("has one column; give a line for each entry: source, destination, amount")
    is_counted = options.get("amount") == "none"
    amount = next(iter([] if is_counted else given("amount", options, columns)), None)
    every = _ports(columns, options, amount, is_told)
    readings, cause = [], ""
    for ports in every:
        amounts, cause = (
            ([amount], "") if "amount" in options else _amounts(columns, ports, is_told)
        )
        readings += [Reading(ports, one) for one in amounts]
    is_named = bool(ends.by_headings(columns))
    if len(every) > 1 and is_named:
        cause = "several columns could be the source or the destination"
    elif not (is_named or every == [(ends.FIRST_TWO,)] or options.keys() & Ends._fields):
        cause = "no header says which columns are the ports, and they may not be the first two"
    if cause:
        raise Doubt(cause, *(reading.as_format(columns) for reading in readings))
    if any(amount in pair for pair in every[0]):
        raise InputError("the amount must be another column than the source and the destination")
    return readings[0]
