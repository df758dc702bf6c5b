"""Turns a doubt into advice. Each `pattern_format` that a refusal offers has read the file."""

import itertools
import shlex
from collections.abc import Callable, Iterator

from qpsjax.errors import InputError
from qpsjax.readers.choice.formats import Format, parse_format
from qpsjax.readers.demand import Demand, Doubt

Read = Callable[[Format], Demand]

_MOST_OFFERS, _MOST_TRIALS = 6, 12


def _merged(given: Format, remedy: str) -> Format:
    new = parse_format("", remedy)
    name = given.name if new.name == "json" and given.name else new.name
    return parse_format("", Format(name, given.options | new.options))


def _offers(read: Read, given: Format, doubt: Doubt) -> Iterator[str]:
    """A remedy may meet another doubt, whose remedies then add to it."""
    waiting, tried = [(given, remedy) for remedy in doubt.remedies], {str(given)}
    while waiting and len(tried) <= _MOST_TRIALS:
        try:
            trial = _merged(*waiting.pop(0))
            if str(trial) not in tried:
                tried.add(str(trial))
                yield f"pattern_format={shlex.quote(str(trial))} reads {read(trial).facts}"
        except Doubt as further:
            waiting[:0] = [(trial, remedy) for remedy in further.remedies]
        except InputError:
            continue


def advised(read: Read, given: Format) -> Demand:
    try:
        return read(given)
    except Doubt as doubt:
        offers = itertools.islice(_offers(read, given, doubt), _MOST_OFFERS)
        raise InputError(". ".join([str(doubt), *offers])) from None
