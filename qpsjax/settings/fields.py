"""How one field of a dataclass becomes a checked keyword, a flag and a line of help."""

import dataclasses
import difflib
import functools
import inspect
import math
import re
import typing
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

from qpsjax import values

Keywords = ParamSpec("Keywords")
Given = TypeVar("Given")
Answer = TypeVar("Answer")


class Form(NamedTuple):
    """The values that a setting takes. What names a file or code is checked by loading it."""

    placeholder: str  # on the command line; empty for a switch
    check: Callable[[str, Any], Any] = lambda name, value: value
    valid: str = ""


SWITCH = Form("", values.truth)


def number(low: float, high: float = math.inf) -> Form:
    """The form of a real number in a range."""
    valid = f"From {low:g} to {high:g}." if high < math.inf else ""
    return Form("X", functools.partial(values.number, low=low, high=high), valid)


def decimal_number(low: float, high: float) -> Form:
    """The same for a number that names a point, and so must have one spelling."""
    check = functools.partial(values.decimal_number, low=low, high=high)
    return number(low, high)._replace(check=check)


def whole(low: int, high: int) -> Form:
    """The form of a whole number in a range."""
    return Form("K", functools.partial(values.whole, low=low, high=high), f"From {low} to {high}.")


def choice(*names: str) -> Form:
    """The form of one of these names."""
    return Form(
        "NAME", functools.partial(values.choice, valid=names), f"Values: {', '.join(names)}."
    )


def each(form: Form, items: Callable[[str, Any], list[Any]] = values.numeric_items) -> Form:
    """The form of a setting that may be a list. It then holds a list, without repeats."""

    def check(name: str, value: Any) -> list[Any]:
        return list(dict.fromkeys(form.check(name, item) for item in items(name, value)))

    return Form("LIST", check, form.valid)


class About(NamedTuple):
    """What is known of a setting, besides its default."""

    form: Form
    help: str
    local: bool  # says where a run happens, not what it is


def setting(default: Given, form: Form, help: str, unset: str = "", local: bool = False) -> Given:
    """A field of a `Settings` class. `unset` says what a default of None stands for."""
    shown = unset or (default if default is not None and form.placeholder else "")
    sentences = filter(None, [help, form.valid, "" if shown == "" else f"Default: {shown}."])
    about = About(form, " ".join(sentences), local)
    return dataclasses.field(default=default, metadata={About: about})


def required(help: str) -> Any:
    """A field without a default, which its user checks."""
    return dataclasses.field(metadata={About: About(Form("X"), help, False)})


@dataclasses.dataclass
class Settings:
    """The base of all groups of settings. Each field is checked when a group is made."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if (value := getattr(self, field.name)) is not None or field.default is not None:
                values.refuse_traced(field.name, value)
                setattr(self, field.name, field.metadata[About].form.check(field.name, value))

    def listed(self, name: str) -> list[Any]:
        """The values of a setting that `each` has checked."""
        return getattr(self, name) or []

    @classmethod
    def among(cls, given: dict[str, Any]) -> typing.Self:
        return cls(**{name: given[name] for name in cls.declared() if name in given})

    @classmethod
    def declared(cls) -> dict[str, About]:
        return {field.name: field.metadata[About] for field in dataclasses.fields(cls)}


def _with_a_guess(error: TypeError, settings: type[Settings]) -> str:
    """The error's words, and the setting that an unknown keyword may stand for."""
    unknown = re.search("unexpected keyword argument '(.*?)'", str(error))
    close = difflib.get_close_matches(unknown[1], settings.declared(), 1) if unknown else []
    return f"{error}; did you mean {close[0]!r}?" if close else str(error)


def takes(
    settings: Callable[Keywords, Given],
) -> Callable[[Callable[[Given], Answer]], Callable[Keywords, Answer]]:
    """Gives a function of one settings object that class's fields as its keywords.

    Type checkers and editors learn them from the types here, and `help` from the attributes below.
    """
    plain: Any = typing.get_origin(settings) or settings
    chosen = dict(zip(getattr(plain, "__parameters__", ()), typing.get_args(settings), strict=True))

    def typed(parameter: inspect.Parameter) -> inspect.Parameter:
        hint = parameter.annotation
        open_types = tuple(chosen[item] for item in getattr(hint, "__parameters__", ()))
        return parameter.replace(annotation=hint[open_types] if open_types else hint)

    def decorate(function: Callable[[Given], Answer]) -> Callable[Keywords, Answer]:
        parameters = list(map(typed, inspect.signature(plain).parameters.values()))
        signature = inspect.signature(function).replace(parameters=parameters)

        @functools.wraps(function)
        def public(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Answer:
            try:
                signature.bind(*arguments, **keywords)
            except TypeError as error:  # which would otherwise name the class of the settings
                raise TypeError(f"{function.__name__}() {_with_a_guess(error, plain)}") from None
            return function(plain(*arguments, **keywords))

        del public.__wrapped__  # or the reference would show that function's one parameter
        hints = {parameter.name: parameter.annotation for parameter in parameters}
        public.__annotations__ = hints | {"return": signature.return_annotation}
        public.__signature__ = signature  # type: ignore[attr-defined]
        lines = "".join(f"\n    - {name}: {about.help}" for name, about in plain.declared().items())
        public.__doc__ = f"{inspect.getdoc(function)}\n\nSettings:{lines}"
        return public

    return decorate
