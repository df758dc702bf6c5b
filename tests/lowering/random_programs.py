"""Seeded random programs in plain JAX, on inputs full of ties, NaNs and indices out of range."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, -np.nan, 1.5, 1.5, 1e-40, 3e38]
MODES = [None, "clip", "fill"]
STEPS = []


def step(function):
    STEPS.append(function)
    return function


def to_8_bits(array):
    """Floats without the last bits that XLA is free to choose, which differ between CPUs."""
    if array.dtype != jnp.float32:
        return array
    bits = lax.bitcast_convert_type(array, jnp.uint32) + np.uint32(0x8000) & np.uint32(0xFFFF0000)
    return jnp.where(jnp.isnan(array), array, lax.bitcast_convert_type(bits, jnp.float32))


def inputs_for(seed, batch=()):
    rng = np.random.default_rng([seed, 1])
    n = int(rng.choice([2, 3, 4, 5, 8, 16, 19, 33, 64]))
    shape = (*batch, n, n)
    floats = np.where(rng.random(shape) < 0.1, rng.choice(SPECIAL, shape), rng.normal(size=shape))
    return (
        jax.random.split(jax.random.key(seed), batch) if batch else jax.random.key(seed),
        rng.integers(-3, 6, shape, dtype=np.int32),
        rng.integers(-(2**31), 2**31, shape[:-1], dtype=np.int32),
        floats.astype(np.float32),
        rng.random(shape[:-1], dtype=np.float32),
    )


class Program:
    """Each step adds arrays to a pool, from which the next ones pick."""

    def __init__(self, seed, key, arrays, steps=STEPS):
        self.rng, self.key, self.pool = np.random.default_rng(seed), key, list(arrays)
        self.n, self.steps = len(arrays[0]), steps

    def choose(self, options):
        return options[self.rng.integers(len(options))]

    def pick(self, kinds="biuf", ranks=(1, 2)):
        fitting = [a for a in self.pool if a.dtype.kind in kinds and a.ndim in ranks]
        return self.choose(fitting[-4:] if self.rng.random() < 0.6 else fitting)

    def axis(self, array):
        return int(self.rng.integers(array.ndim))

    def like(self, array):
        return self.pick("biu" if array.dtype.kind != "f" else "f", (1,)).astype(array.dtype)

    def indices(self, ranks=(1,)):
        wild = self.pick("i", ranks)
        spread = self.choose([lambda: wild, lambda: wild % (3 * self.n) - self.n - 2] * 2)()
        return spread.astype(self.choose([jnp.int32] * 4 + [jnp.int8, jnp.uint8, jnp.uint32]))

    def run(self, count):
        made = []
        for _ in range(count):
            new = jax.tree.leaves(self.choose(self.steps)(self))
            self.pool += [a for a in new if a.ndim and set(a.shape) == {self.n}]
            made += new
        return made

    def nested(self, arrays):
        """A few more steps, which give arrays like these."""
        seed = self.rng.integers(2**32)

        def body(*given):
            inner = Program(seed, self.key, [*self.pool, *given], self.steps)
            inner.run(2)
            return [inner.pick(a.dtype.kind, (a.ndim,)).astype(a.dtype) for a in arrays]

        return body


def program(seed, count=8, steps=STEPS):
    return lambda key, *arrays: Program(seed, key, arrays, steps).run(count)


@step
def integer_arithmetic(p):
    a, b = p.pick("iu"), p.pick("biu").astype(jnp.int32) | 1
    return p.choose(
        [jnp.add, jnp.multiply, jnp.maximum, jnp.bitwise_xor, jnp.mod, jnp.floor_divide]
    )(a, b)


@step
def float_arithmetic(p):
    a, b = p.pick("f"), p.pick()
    return to_8_bits(p.choose([jnp.add, jnp.multiply, jnp.minimum, jnp.divide, jnp.power])(a, b))


@step
def function(p):
    names = ["log", "exp", "sqrt", "tanh", "log1p", "expm1", "log2", "exp2", "sin", "cos"]
    names += ["floor", "round", "abs", "sign"]
    others = [
        jax.nn.softmax,
        jax.nn.sigmoid,
        jax.nn.relu,
        lax.rsqrt,
        lax.erf,
        lax.erf_inv,
        lax.lgamma,
    ]
    return to_8_bits(p.choose([*(getattr(jnp, name) for name in names), *others])(p.pick("f")))


@step
def choice(p):
    a, b = p.pick(), p.pick()
    is_less = a < (b[..., None] if b.ndim == 1 else b)
    return is_less, jnp.where(is_less, p.pick("i"), -1), jnp.where(is_less, p.pick("f"), 0)


@step
def conversion(p):
    return p.pick().astype(
        p.choose([bool, jnp.int8, jnp.uint16, jnp.uint32, jnp.int32, jnp.float32])
    )


@step
def reduction(p):
    a, name = p.pick(), p.choose(["sum", "max", "min", "any", "all", "prod"])
    reduced = getattr(a, name)(axis=p.choose([None, p.axis(a), p.axis(a)]))
    return to_8_bits(reduced) if name in ("sum", "prod") else reduced


@step
def best_place(p):
    a = p.pick()
    return p.choose([jnp.argmax, jnp.argmin])(a, axis=p.choose([None, p.axis(a), p.axis(a)]))


@step
def running(p):
    a = p.pick("iuf")
    kind = p.choose([lax.cumsum, lax.cumsum, lax.cummax, lax.cummin, lax.cumprod])
    made = kind(a, p.axis(a), p.choose([False, True]))
    return to_8_bits(made) if kind in (lax.cumsum, lax.cumprod) else made


@step
def sorting(p):
    a = p.pick()
    axis = p.choose([None, p.axis(a), p.axis(a)])
    return p.choose(
        [
            lambda: jnp.sort(a, axis),
            lambda: jnp.argsort(a, axis, descending=p.choose([False, True])),
            lambda: jnp.argsort(a, axis, stable=False),
            lambda: jnp.lexsort([p.pick(ranks=(a.ndim,)).ravel(), a.ravel()]),
            lambda: lax.top_k(p.pick("iuf"), p.choose([1, 2, p.n])),
            lambda: jnp.searchsorted(jnp.sort(p.pick("i", (1,))), p.pick("i")),
        ]
    )()


def somewhere(p, array):
    i, j = p.indices(), p.indices()
    if array.ndim == 1:
        return p.choose([i, i, p.indices((2,)), i[0], i[:2]])
    return p.choose(
        [(i, j), (jnp.arange(p.n), j), i, (slice(None), j), (i[0], j[1]), i[0], (slice(None), j[0])]
    )


@step
def gather(p):
    a = p.pick()
    along = jnp.take_along_axis(a, p.indices((a.ndim,)), p.axis(a), mode=p.choose(MODES))
    return a.at[somewhere(p, a)].get(mode=p.choose(MODES)), along


@step
def scatter(p):
    a = p.pick()
    at = somewhere(p, a)
    updates = jnp.resize(p.like(a), jax.eval_shape(lambda: a[at]).shape)
    name = p.choose(["set", "set", "max", "min", *["add", "multiply"] * (a.dtype != bool)])
    return getattr(a.at[at], name)(updates, mode=p.choose(MODES))


@step
def rearrangement(p):
    a = p.pick()
    return p.choose(
        [
            lambda: jnp.roll(a, p.choose([1, -2, p.pick("i", (1,))[0]]), p.axis(a)),
            lambda: jnp.flip(a.T, p.axis(a)),
            lambda: jnp.stack([a, a[::-1]], -1)[..., 1],
            lambda: jnp.pad(a, 1)[(slice(2, None),) * a.ndim],
            lambda: jnp.tile(a, 2)[..., 1 : p.n + 1],
            lambda: jnp.diag(a),
            lambda: lax.dynamic_update_slice_in_dim(a, a[:1], p.pick("i", (1,))[1], 0),
            lambda: a + np.arange(p.n).astype(a.dtype),
        ]
    )()


@step
def randomness(p):
    key = jax.random.fold_in(p.key, p.pick("i", (1,))[0])
    keys, shape = jax.random.split(key, p.n), p.choose([(p.n,), (p.n, p.n)])
    return p.choose(
        [
            lambda: jax.random.uniform(key, shape),
            lambda: jax.random.bits(keys[1], shape, p.choose([jnp.uint8, jnp.uint32])),
            lambda: jax.random.randint(key, shape, -2, p.n),
            lambda: jax.random.permutation(key, p.n),
            lambda: jax.random.categorical(key, p.pick("f", (2,))),
            lambda: jax.vmap(jax.random.bernoulli)(keys[p.indices()]),
            lambda: jax.random.bits(jax.random.key(3, impl="rbg"), shape),
        ]
    )()


@step
def loop(p):
    carry = [p.pick("i"), p.pick()]
    body, turns = p.nested(carry), p.pick("i", (1,))[0] % 3
    return p.choose(
        [
            lambda: lax.fori_loop(0, 3, lambda _, now: body(*now), carry),
            lambda: lax.fori_loop(0, turns, lambda _, now: body(*now), carry),
            lambda: lax.cond(turns > 0, body, lambda *same: list(same), *carry),
            lambda: lax.scan(
                lambda now, row: (body(*now, row), now[0].max()),
                carry,
                p.pick("i", (2,))[:3],
                reverse=p.choose([False, True]),
                unroll=p.choose([1, 2, True]),
            ),
        ]
    )()


@step
def unknown(p):
    a = p.pick("i", (2,))
    return p.choose(
        [
            lambda: a @ p.pick("i"),
            lambda: (p.pick("f").astype(jnp.bfloat16) > 1).sum(0),
            lambda: jnp.nonzero(a[0] > 0, size=p.n, fill_value=-1)[0],
            lambda: a[0].at[p.indices()].apply(jnp.negative),
            lambda: lax.reduce_window(a, 0, lax.add, (2, 1), (1, 1), "SAME"),
        ]
    )()
