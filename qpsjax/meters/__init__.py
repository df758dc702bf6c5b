"""Everything that a run measures, one quantity to a file: from its tally to its figures."""

from qpsjax.meters import (
    backlog,
    controls,
    dark,
    flows,
    losses,
    measures,
    messages,
    offered,
    replayed,
    stalls,
    stays,
    tails,
)
from qpsjax.meters.request import Request
from qpsjax.model.switch import Switch

# Each has a function `meter(request)`, which gives None if the run does not need it.
MODULES = (
    *(backlog, tails, controls, losses, flows, dark, messages, replayed),
    *(offered, measures, stays, stalls),
)


def attached(request: Request) -> Switch:
    """The request's switch, with the meters that it needs."""
    found = (module.meter(request) for module in MODULES)
    return request.switch._replace(meters=tuple(filter(None, found)))
