"""The parts that schedulers are made of. docs/blocks.md shows them at work.

Each is a pure function for one switch. A matching is (N,): each input's output, or -1. Weights are
(N, N) real numbers, and a pair whose weight is not positive is never matched. A NaN or +inf
among them gives -2, which is no matching and so stops a run.
"""

from qpsjax.blocks.accept import propose_accept
from qpsjax.blocks.arbiters import at_random, by_weight, round_robin
from qpsjax.blocks.decomposition import perfect_matching, stuffed
from qpsjax.blocks.grants import request_grant_accept
from qpsjax.blocks.greedy import greedy_matching
from qpsjax.blocks.hungarian import initial_prices, warm_mwm
from qpsjax.blocks.permutations import heaviest_of, random_permutations
from qpsjax.blocks.pointers import moved_past
from qpsjax.blocks.pool import draw_packets, empty_pool, reserve
from qpsjax.blocks.samplers import draw_outputs
from qpsjax.blocks.weights import entries

__all__ = [
    "at_random", "by_weight", "draw_outputs", "draw_packets", "empty_pool", "entries",
    "greedy_matching", "heaviest_of", "initial_prices", "moved_past", "perfect_matching",
    "propose_accept", "random_permutations", "request_grant_accept", "reserve", "round_robin",
    "stuffed", "warm_mwm",
]  # fmt: skip
