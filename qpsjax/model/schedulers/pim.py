"""PIM (Anderson et al., 1993): request, grant and accept uniformly at random. No state."""

from jax import Array

from qpsjax.model import bitsets
from qpsjax.model.randomness import RANK_WORDS, bits, shuffled_ranks
from qpsjax.model.schedulers.accept import Bids, nothing_matched
from qpsjax.model.schedulers.base import Scheduler, inverse, stateless
from qpsjax.model.schedulers.grants import play_rounds


def random_grants(key: Array, index: Array, candidates: Array) -> Bids:
    """Each output grants to one of its (words, N) candidates, with a random rank."""
    ports = candidates.shape[1]
    words = bits(key, (ports + RANK_WORDS,), block=index)
    granted = bitsets.random_member(candidates, words[:ports])
    return Bids(granted, shuffled_ranks(words[ports:], ports))


def pim(rounds: int | None = None) -> Scheduler:
    def match(key: Array, queues: Array) -> Array:
        requests = bitsets.pack(queues > 0)

        def grant(index: Array, free_inputs: Array) -> Bids:
            return random_grants(key, index, requests & bitsets.pack(free_inputs)[:, None])

        return inverse(play_rounds(nothing_matched(len(queues)), grant, rounds).partners)

    return stateless(match)
