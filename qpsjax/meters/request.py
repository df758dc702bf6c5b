"""What decides which meters a run has."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from qpsjax.model.switch import Switch


def _no_state(state: Any) -> None:
    return None


class Request(NamedTuple):
    """A switch, and what is asked of its run."""

    switch: Switch
    controlled: bool = False  # by control variates, where the arrival model has any
    flows: bool = False
    port_names: tuple[str, ...] | None = None
    measures: Mapping[str, Callable[[Any], Any]] | None = None
    users_state: Callable[[Any], Any] = _no_state  # the part of the scheduler's that is a user's
