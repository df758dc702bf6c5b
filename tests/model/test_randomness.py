import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpsjax.model import randomness
from tests.helpers import assert_distributed


def test_bits_are_those_of_jax():
    key = jax.random.key(2026)
    np.testing.assert_array_equal(randomness.bits(key, (3, 5)), jax.random.bits(key, (3, 5)))
    assert not np.isin(randomness.bits(key, (99,), block=1), randomness.bits(key, (99,))).any()


def test_below_is_the_top_half_of_the_product():
    words, bounds = np.random.default_rng(0).integers(0, [[2**32], [2**31]], (2, 10_000))
    words[:2], bounds[:2] = 2**32 - 1, [2**31 - 1, 1]
    found = randomness.below(jnp.asarray(words.astype(np.uint32)), jnp.asarray(bounds))
    np.testing.assert_array_equal(found, words * bounds >> 32)


@pytest.mark.parametrize("tied", [[0, 1, 2], [0, 1, 256, 512, 768], list(range(0, 1024, 32))])
def test_ranks_are_distinct_and_favour_no_port(tied):
    words = jax.random.bits(jax.random.key(0), (100_000, randomness.RANK_WORDS))
    ranks = np.asarray(jax.jit(lambda w: randomness.shuffled_ranks(w, 1024)[:, tied])(words))
    assert np.diff(np.sort(ranks, axis=1), axis=1).all()
    assert_distributed(np.bincount(ranks.argmax(axis=1)), np.ones(len(tied)))
