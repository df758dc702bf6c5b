"""Request, grant, accept: the rounds that iSLIP, PIM and iLQF share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from qpsjax import limits, values
from qpsjax.blocks.accept import Bids, PartialMatching, accept, nothing_matched
from qpsjax.blocks.weights import INVALID_PORT, port_numbers
from qpsjax.lowering.hints import repeat_while
from qpsjax.model.matchings import inverse
from qpsjax.model.promotion import standard_promotion


class Arbiter(NamedTuple):
    """A rule by which ports choose among requests and among grants, with the requests."""

    ports: int
    # (round number, which inputs are still free) -> each output's grant, as a bid for that input.
    grant: Callable[[Array, Array], Bids]
    has_invalid: Array | None = None


class Rounds(NamedTuple):
    """The matching that `request_grant_accept` has made, and the part of its first round."""

    outputs: Array  # each input's, or -1: the matching
    inputs: Array  # each output's
    first_outputs: Array  # the same two for the pairs that the first round made
    first_inputs: Array


class _RoundState(NamedTuple):
    """Outputs are the bidders: `partners` holds their inputs, and `taken` the matched inputs."""

    rounds: Array
    now: PartialMatching
    first: Array  # the partners after one round
    has_grown: Array


def _run_rounds(arbiter: Arbiter, start: PartialMatching, last: int) -> tuple[Array, Array]:
    """The partners after the first round, and after the last."""

    def one_round(index: Array, now: PartialMatching) -> PartialMatching:
        return accept(now, arbiter.grant(index, ~now.taken))

    def until_stuck(start: PartialMatching) -> tuple[Array, Array]:
        def one_more(so_far: _RoundState) -> _RoundState:
            now = one_round(so_far.rounds, so_far.now)
            first = jnp.where(so_far.rounds == 0, now.partners, so_far.first)
            return _RoundState(
                so_far.rounds + 1, now, first, (now.partners ^ so_far.now.partners).any()
            )

        state = _RoundState(jnp.int32(0), start, start.partners, jnp.array(True))
        state = repeat_while(lambda now: (now.rounds < last) & now.has_grown, one_more, state)
        return state.first, state.now.partners

    def all_of_them(start: PartialMatching) -> tuple[Array, Array]:
        first = one_round(jnp.int32(0), start)
        return first.partners, lax.fori_loop(1, last, one_round, first, unroll=10).partners

    # On a GPU, a loop that depends on data waits for the host on every turn.
    return lax.platform_dependent(start, cpu=until_stuck, default=all_of_them)


@standard_promotion()
def request_grant_accept(
    arbiter: Arbiter, rounds: int | None = None, start: ArrayLike | None = None
) -> Rounds:
    """Rounds in which each free output grants a free input's request, and inputs accept a grant.

    Args:
        arbiter: from `round_robin`, `at_random` or `by_weight`.
        rounds: ceil(log2 N) by default.
        start: a matching to extend.

    Returns:
        `outputs`, the matching, and `inputs`, the same by output. `first_outputs` and
        `first_inputs` hold only the pairs that the first round made.
    """
    ports, now = arbiter.ports, nothing_matched(arbiter.ports)
    rounds = math.ceil(math.log2(ports)) if rounds is None else rounds
    if start is not None:
        start = port_numbers("start", start, ports)
        now = PartialMatching(inverse(jnp.minimum(start, ports - 1)), start >= 0)
    # A round that can add a pair does, so N of them leave nothing to add.
    last = min(values.whole("rounds", rounds, 1, limits.MAX_ROUNDS), ports)
    first, inputs = _run_rounds(arbiter, now, last)
    first, outputs = jnp.where(now.partners < 0, first, -1), inverse(inputs)
    if start is not None:
        outputs = jnp.where(start == -1, outputs, start)  # so that a fault in it shows
    if arbiter.has_invalid is not None:
        outputs = jnp.where(arbiter.has_invalid, INVALID_PORT, outputs)
    return Rounds(outputs, inputs, inverse(first), first)
