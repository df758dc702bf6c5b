from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpsjax.engine import exact_sums, wide

RNG = np.random.default_rng(0)
WIDE_RANGE = RNG.normal(size=2000) * 10.0 ** RNG.integers(-30, 30, 2000)


def summed(values):
    def add(total, value):
        return exact_sums.add(total, value), None

    total, _ = jax.lax.scan(add, exact_sums.empty(values.dtype), values)
    return total, wide.from_digits(np.asarray(wide.digits([total.bins.unsummed()])))


@pytest.mark.parametrize(
    "values",
    [
        RNG.random(2000) < 0.3,
        RNG.integers(-(2**31), 2**31, 2000).astype("int32"),
        np.full(2000, -(2**31), "int32"),
        RNG.integers(0, 2**32, 2000).astype("uint32"),
        RNG.integers(-128, 128, 2000).astype("int8"),
        WIDE_RANGE.astype("float32"),
        RNG.normal(size=2000).astype("float16"),
        np.r_[1e8, np.full(1998, 0.1), -1e8].astype("float32"),
    ],
    ids=lambda values: str(values.dtype),
)
def test_the_sum_is_that_of_exact_arithmetic_in_any_order(values):
    total, bins = summed(jnp.asarray(values))
    exact = sum(map(Fraction, values.tolist()))
    assert exact_sums.total(bins) == pytest.approx(float(exact), rel=1e-8)
    assert exact_sums.total(bins, signed=False) == pytest.approx(abs(values.astype(float)).sum())
    assert (total.least, total.most) == (np.float32(values.min()), np.float32(values.max()))
    assert total.is_valid and np.array_equal(bins, summed(jnp.asarray(values[::-1]))[1])


def test_a_billion_slots_do_not_drift():
    _, bins = summed(jnp.full(1000, 0.1, "float32"))
    assert exact_sums.total(bins * 10**6) == pytest.approx(1e9 * float(np.float32(0.1)), rel=1e-15)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_what_is_no_number_is_noticed(bad):
    assert not summed(jnp.array([1, bad, 2], "float32"))[0].is_valid
