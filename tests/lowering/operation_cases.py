"""Calls of every operation that the rewrite admits, in all ranks, widths and parameters.

A family yields cases, each a function and its arguments. An argument has a row for each replica.
"""

import functools
import itertools
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jax.extend.random import threefry2x32_p

from qpsjax import blocks
from qpsjax.lowering import hints

REPLICAS = 8
FAMILIES = []
MODES = ("promise_in_bounds", "fill", "clip")
SCATTERS = (
    *(lax.scatter, lax.scatter_add, lax.scatter_sub),
    *(lax.scatter_mul, lax.scatter_max, lax.scatter_min),
)


def family(function):
    FAMILIES.append(function)
    return function


class Inputs:
    """Seeded arrays full of ties, extremes and NaNs, in the types that JAX has at the moment."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        wide = jax.config.values["jax_enable_x64"]
        self.widths = (64, 32, 8) if wide else (8, 16, 32)
        self.integers = [f"{sign}int{bits}" for bits in self.widths for sign in ("", "u")]
        self.floats = ["float64" if wide else "float32"]
        self.numbers = self.integers + self.floats
        self.all_types = [*self.numbers, "bool"]

    def choose(self, options):
        return options[self.rng.integers(len(options))]

    def shape(self, rank=None):
        """Mostly tiny, as only such arrays have their replicas moved to the last axis."""
        rank = self.rng.integers(4) if rank is None else rank
        return tuple(self.choose([1, 2, 2, 3, 4, REPLICAS]) for _ in range(rank))

    def array(self, dtype, shape):
        shape = (REPLICAS, *shape)
        if dtype == "key":
            return jax.random.wrap_key_data(self.array("uint32", (*shape[1:], 2)))
        if dtype == "bool":
            return self.rng.random(shape) < 0.5
        if "float" in dtype:
            usual = self.rng.integers(-16, 17, shape) / 4
            rare = [0.0, -0.0, np.inf, -np.inf, np.nan, 2.0**31, -(2.0**40), 300.0]
        else:
            limits, usual = np.iinfo(dtype), self.rng.integers(-4, 9, shape)
            rare = [limits.min, limits.max, limits.max // 2 + 1, limits.bits, limits.max // 3]
        rare = self.rng.choice(np.array(rare, dtype), shape)
        return np.where(self.rng.random(shape) < 0.2, rare, usual.astype(dtype))

    def indices(self, shape, size):
        """Into an axis of this size: most in range, some just outside, and a few far away."""
        dtype = self.choose(self.integers)
        near = self.rng.integers(-1, size + 1, (REPLICAS, *shape)).astype(dtype)
        return np.where(self.rng.random(near.shape) < 0.2, self.array(dtype, shape), near)


def _for_each(operations, *arguments):
    def all_of_them(*arrays):
        return [operation(*arrays) for operation in operations]

    return all_of_them, *arguments


def _named(names):
    return [getattr(lax, name) for name in names.split() if hasattr(lax, name)]


@family
def arithmetic(inputs):
    compare = _named("eq ne lt le gt ge max min")
    bitwise = _named("bitwise_and bitwise_or bitwise_xor")
    on_numbers = [*_named("add sub mul div rem"), lambda a, b: lax.clamp(b[::-1], b, a.ravel()[0])]
    shifts = _named("shift_left shift_right_logical shift_right_arithmetic mulhi")
    for dtype in inputs.all_types:
        shape = inputs.shape(2)
        first = inputs.array(dtype, shape)
        second = inputs.array(dtype, inputs.choose([shape, (), (1, shape[1])]))
        if dtype == "bool":
            binary, unary = bitwise, [lax.bitwise_not]
        elif "int" in dtype:
            binary, unary = bitwise + shifts, _named("bitwise_not clz population_count")
        else:
            unary = _named("floor ceil is_finite round")
            binary, unary = [], [*unary, jnp.round]
        if dtype != "bool":
            unary += [*_named("neg sign square"), *[lax.abs] * ("uint" not in dtype)]
            unary += [functools.partial(lax.integer_pow, y=power) for power in (0, 3)]
            yield _for_each(on_numbers, second, first)
        yield _for_each(compare + binary, first, second)
        yield _for_each(unary, first)
        yield lax.select, inputs.array("bool", inputs.choose([shape, ()])), first, first[::-1]
        yield lax.select_n, inputs.array("uint8", shape) % 3, first, first[::-1], first[:, ::-1]


@family
def functions_of_floats(inputs):
    names = "cos erf erf_inv exp exp2 expm1 log log1p log2 logistic rsqrt sin sqrt tanh"
    for shape in (), (3,), (2, 9):
        first, second = (inputs.array(inputs.floats[0], shape) / 4 for _ in range(2))
        yield _for_each([*_named(names), lambda x: x**-2], first)
        yield _for_each([lax.pow, lax.nextafter], first, second)
        yield lax.pow, first, inputs.array("int32", shape) % 7 - 3
        yield jax.grad(lambda x: (x * x).ravel()[0]), first


@family
def conversions(inputs):
    def as_bytes_of(new, x):
        return lax.bitcast_convert_type(x, new)

    for old in inputs.all_types:
        to_each = [operator.methodcaller("astype", new) for new in inputs.all_types]
        yield _for_each(to_each, inputs.array(old, inputs.shape()))
    for old, new in itertools.product(inputs.integers[::2] + inputs.floats, inputs.integers[1::2]):
        ratio = np.dtype(new).itemsize // np.dtype(old).itemsize
        shape = inputs.shape(inputs.choose([0, 1, 1, 2])) + (ratio,) * (ratio > 1)
        yield functools.partial(as_bytes_of, new), inputs.array(old, shape)
    (floats,) = inputs.floats
    yield lambda x: x.view(floats), inputs.array(floats, (3,)).view("uint8")
    yield lambda x: x.view("uint8")[::4], inputs.array("int32", (4,))


@family
def rearrangements(inputs):
    operations = [
        lambda x: lax.broadcast_in_dim(x[:1], (2, 3, x.shape[1]), (0, 2)),
        lambda x: lax.reshape(x, (x.size,)),
        lambda x: lax.squeeze(x[None, :1], (0, 1)),
        lambda x: lax.transpose(x[..., None], (2, 1, 0)),
        lambda x: (lax.rev(x, (1,)), lax.rev(x, (0, 1))),
        lambda x: lax.slice(x, (0, 1), x.shape, (2, 2)),
        lambda x: [lax.concatenate([x, x[::-1], x[:0]], 0)[len(x) :: step] for step in (1, 2)],
        lambda x: lax.concatenate([x, x[::-1]], 1)[:, 1 : x.shape[1] + 1],
        lambda x: (jnp.split(x, [1, 1], axis=-1), jnp.unstack(x, axis=-1), jnp.unstack(x)),
        lambda x: (jnp.stack([x, x[::-1]], -1), jnp.stack([x, x[::-1]], 1), jnp.stack([x])),
        lambda x: (jnp.tile(x, (2, 1, 3)), jnp.tile(x, (1, 0))),
        lambda x: (jnp.copy(x), jax.device_put(x), checkpoint_name(x, "any name")),
    ]
    not_for_keys = [
        lambda x: lax.reshape(x, (x.size,), dimensions=(1, 0)),
        lambda x: lax.pad(x, x[0, 0], [(1, 0, 0), (0, 2, 0)]),
        lambda x: lax.pad(x, x.dtype.type(1), [(-1, 2, 0), (1, -1, 2)]),
        lambda x: [lax.pad(y, x.dtype.type(1), [(1, 1, 0), (0, 0, 0)]) for y in (x, x[:0])],
        lambda x: lax.pad(x, x.dtype.type(1), [(0, 0, 0)] * 2),
    ]
    yield _for_each(operations, inputs.array("key", (3, 2)))
    for dtype, shape in ("bool", (2, 3)), (inputs.floats[0], (REPLICAS, 2)):
        yield _for_each(operations + not_for_keys, inputs.array(dtype, shape))
    for dtype in inputs.numbers:
        shape, axis = inputs.choose([(2, 8), (REPLICAS, 2), (2, 300)]), inputs.choose([0, 1, 1])
        yield (
            lambda x, axis=axis: x + lax.broadcasted_iota(x.dtype, x.shape, axis),
            inputs.array(dtype, shape),
        )
    yield lambda x: lax.empty(x.shape, x.dtype).at[:].set(x), inputs.array("int32", (3,))
    mesh = jax.make_mesh((1,), ("devices",), (jax.sharding.AxisType.Explicit,))
    whole = jax.NamedSharding(mesh, jax.P())
    yield lambda x: jax.sharding.reshard(x, whole), inputs.array("int32", (3,))


@family
def slices_at_an_index(inputs):
    def read_and_write(wraps, table, starts, window):
        options = {"allow_negative_indices": wraps}
        found = lax.dynamic_slice(table, list(starts), window.shape, **options)
        return found, lax.dynamic_update_slice(table, window, list(starts), **options)

    for dtype in [*inputs.all_types, "key"]:
        shape = inputs.shape(inputs.choose([1, 2, 3]))
        window = inputs.array(dtype, [inputs.rng.integers(size) + 1 for size in shape])
        function = functools.partial(read_and_write, inputs.choose([False, True]))
        yield function, inputs.array(dtype, shape), inputs.indices([len(shape)], 3), window


def _windows(inputs):
    """A table's shape, its indices and windows, and the axes as `GatherDimensionNumbers`."""
    table = list(inputs.shape(inputs.choose([1, 1, 2, 2, 3])))
    table[-1] = inputs.choose([table[-1]] * 3 + [20, 300])
    axes = inputs.rng.permutation(len(table)).tolist()
    batched = [axes.pop() for _ in range(inputs.choose([0, 0, len(axes) - 1]))]
    indexed = axes[: inputs.rng.integers(len(axes)) + 1]
    spanned = [axis for axis in sorted(axes) if inputs.rng.random() < 0.3]
    window = [
        inputs.choose([1, min(size, 2), size]) if axis in spanned else 1
        for axis, size in enumerate(table)
    ]
    counts = [*(table[axis] for axis in batched), *inputs.shape(inputs.choose([0, 1, 1, 2]))]
    order = inputs.rng.permutation(len(counts)).tolist()
    offsets = sorted(inputs.rng.permutation(len(counts) + len(spanned))[: len(spanned)].tolist())
    pairs = sorted((axis, order.index(place)) for place, axis in enumerate(batched))
    numbers = lax.GatherDimensionNumbers(
        tuple(offsets),
        tuple(sorted(set(axes) - set(spanned))),
        tuple(indexed),
        tuple(axis for axis, _ in pairs),
        tuple(place for _, place in pairs),
    )
    shape = [*(counts[place] for place in order), len(indexed)]
    return table, inputs.indices(shape, table[indexed[0]]), tuple(window), numbers


@family
def gathers(inputs):
    for dtype, mode in itertools.product(inputs.all_types, MODES):
        table, indices, window, numbers = _windows(inputs)
        options = {"mode": mode, "fill_value": inputs.choose([None, 1])}
        gather = functools.partial(
            lax.gather, dimension_numbers=numbers, slice_sizes=window, **options
        )
        yield gather, inputs.array(dtype, table), indices
    ordered = np.broadcast_to(np.int32([-9, 0, 2, 9]), (REPLICAS, 4))
    for mode in MODES:
        options = {"mode": mode, "indices_are_sorted": True, "unique_indices": True}
        yield lambda x, at, how=options: x.at[at].get(**how), inputs.array("int8", [5]), ordered
    yield lambda keys, at: keys[at], inputs.array("key", [3]), inputs.indices([4], 3)
    beyond = ordered + np.int64(2**32 * (64 in inputs.widths))
    numbers = lax.GatherDimensionNumbers((), (0,), (0,))
    filling = functools.partial(
        lax.gather, dimension_numbers=numbers, slice_sizes=(1,), mode="fill"
    )
    yield filling, inputs.array("int8", [5]), beyond[..., None]


@family
def scatters(inputs):
    for scatter, mode, _ in itertools.product(SCATTERS, MODES, range(2)):
        takes_bool = scatter in (lax.scatter, lax.scatter_max, lax.scatter_min)
        dtype = inputs.choose(inputs.all_types if takes_bool else inputs.numbers)
        shape, indices, window, numbers = _windows(inputs)
        table = inputs.array(dtype, shape)
        read = functools.partial(lax.gather, dimension_numbers=numbers, slice_sizes=window)
        updates = inputs.array(dtype, jax.eval_shape(read, table[0], indices[0]).shape)
        options = {"dimension_numbers": lax.ScatterDimensionNumbers(*numbers), "mode": mode}
        yield functools.partial(scatter, **options), table, indices, updates
    ordered = np.broadcast_to(np.int32([-9, 0, 2, 9]), (REPLICAS, 4))
    for mode, size in zip(MODES, (5, 20, 20), strict=True):
        options = {"mode": mode, "indices_are_sorted": True, "unique_indices": True}
        yield (
            lambda x, at, how=options: x.at[at].add(1, **how),
            inputs.array("int8", [size]),
            ordered,
        )
    yield lambda x, at: x.at[at].apply(jnp.negative), inputs.array("int8", [5]), ordered
    yield lambda keys, at: keys.at[at].set(keys[0]), inputs.array("key", [3]), ordered


@family
def gradients_of_indexing(inputs):
    """JAX clamps an index that it reads, and yet drops its term from the gradient."""

    def gradients(x, at):
        def of(read):
            return jax.grad(lambda x: read(x).sum())(x)

        return [
            of(lambda x: x[jnp.arange(len(x)), at]),
            of(lambda x: x[at]),
            of(lambda x: x[at[0], at[1]]),
            of(lambda x: x.ravel()[at]),
            of(lambda x: blocks.entries(x, at)),
            jax.linear_transpose(lambda whole: whole[at], at)(at),
        ]

    for size in 3, 8:
        at = inputs.rng.integers(-size - 2, size + 2, (REPLICAS, size), np.int32)
        yield gradients, inputs.array(inputs.floats[0], (size, size)), at


@family
def blocks_with_ports_out_of_range(inputs):
    """qpsjax's own scatters are not checked, so a user's numbers must not reach them."""

    def extended(key, start):
        arbiter = blocks.at_random(key, jnp.ones((4, 4)))
        rounds = blocks.request_grant_accept(arbiter, rounds=1, start=start)
        return blocks.propose_accept(key, jnp.arange(4), start=start), rounds

    yield extended, inputs.array("key", ()), inputs.rng.choice(np.int32([-1, -1, 5]), (REPLICAS, 4))


@family
def types_that_no_kernel_holds(inputs):
    def moved(dtype, x, at):
        x = x.astype(dtype)
        x = jnp.pad(jnp.stack(jnp.split(x, 2)), 1)[at].at[at].set(x[0])
        return x.real.astype(int)

    for dtype in jnp.bfloat16, jnp.float16, jnp.int4, jnp.complex64:
        yield (
            functools.partial(moved, dtype),
            inputs.array("int8", (4,)) % 8,
            inputs.indices([3], 4),
        )


@family
def reductions(inputs):
    on_bits = _named("reduce_or reduce_and reduce_xor")
    extremes, on_integers = _named("reduce_max reduce_min"), _named("reduce_sum reduce_prod")
    shapes = itertools.cycle([(3, 2), (2, 19), (70,), (9, 2, 5), (4,), (2, 150), (1, 3)])
    for dtype in inputs.all_types * 2:
        shape = next(shapes)
        axes = inputs.rng.permutation(len(shape))[: inputs.choose([1, 1, 1, 2, 3])]
        operations = extremes + on_bits * ("float" not in dtype) + on_integers * ("int" in dtype)
        along = [functools.partial(reduce, axes=tuple(axes.tolist())) for reduce in operations]
        options = {"axis": int(axes[0]), "index_dtype": inputs.choose(inputs.integers)}
        along += [functools.partial(best, **options) for best in (lax.argmax, lax.argmin)]
        yield _for_each(along, inputs.array(dtype, shape))
    too_narrow = functools.partial(lax.argmax, axis=0, index_dtype="int8")
    yield too_narrow, inputs.array("bool", (150,))
    for axes, shape in ((), (3,)), ((0,), (0, 3)), ((1,), (0, 3)):
        along = [functools.partial(reduce, axes=axes) for reduce in on_bits + on_integers]
        yield _for_each(along, inputs.array("int32", shape))


@family
def running_totals(inputs):
    for dtype in inputs.numbers:
        shape = inputs.shape(inputs.choose([1, 2, 3]))
        options = {
            "axis": inputs.choose(range(len(shape))),
            "reverse": inputs.choose([False, True]),
        }
        operations = _named("cummax cummin" + " cumsum cumprod" * ("int" in dtype))
        along = [functools.partial(total, **options) for total in operations]
        yield _for_each(along, inputs.array(dtype, shape))
    yield jnp.cumsum, inputs.array("int32", (0,))


@family
def sorts(inputs):
    shapes = itertools.cycle([(3, 2), (300,), (2, 12, 2), (1,), (5,)])
    for dtype in inputs.all_types:
        shape = next(shapes)
        axis, keys = int(np.argmax(shape)), inputs.choose([1, 2])
        arrays = [inputs.array(kind, shape) for kind in (dtype, inputs.choose(inputs.all_types))]
        yield functools.partial(lax.sort, dimension=axis, num_keys=keys), arrays
        count = inputs.choose([0, 1, min(3, shape[axis]), shape[axis]])
        yield functools.partial(lax.top_k, k=count, axis=axis), arrays[0]
    yield functools.partial(lax.sort, is_stable=False), inputs.array("int32", (6,))
    floats = np.sort(inputs.array(inputs.floats[0], (6,)))
    for side in "left", "right":
        yield functools.partial(jnp.searchsorted, side=side), floats, floats[::-1]


@family
def random_numbers(inputs):
    def on_each(function, rank):
        return functools.reduce(lambda inner, _: jax.vmap(inner), range(rank), function)

    def key_data(function):
        return lambda *arrays: jax.random.key_data(function(*arrays))

    for dtype, shape, rank in zip(inputs.integers[1::2], [(2, 3), (5,), ()], range(3), strict=True):
        keys = inputs.array("key", (2,) * rank)
        yield on_each(functools.partial(jax.random.bits, shape=shape, dtype=dtype), rank), keys
        yield on_each(functools.partial(jax.random.split, num=shape), rank), keys
    keys, numbers = inputs.array("key", (2,)), inputs.array("int32", (3,))
    yield jax.vmap(jax.vmap(jax.random.fold_in, (None, 0)), (0, None)), keys, numbers
    yield lambda keys: (jax.random.bits(keys[0], (0,)), jax.random.clone(keys) == keys[0]), keys
    yield (
        lambda words: jax.random.key_data(jax.random.wrap_key_data(words)),
        jax.random.key_data(keys),
    )
    for dtype in inputs.integers[:2]:
        yield jax.vmap(jax.random.key), inputs.array(dtype, (2,))
    yield threefry2x32_p.bind, *(inputs.array("uint32", (3,)) for _ in range(4))


@family
def loops_and_calls(inputs):
    def scanned(carry, rows, **options):
        def body(now, row):
            return (now[0] * 3 + row + carry, now[1][::-1]), now[0].max()

        return lax.scan(body, (carry, carry.T), rows, **options)

    def halved(x):
        return lax.while_loop(
            lambda now: now[0].max() > x[0, 0] % 3, lambda now: (now[0] // 2, now[1] + x), (x, x)
        )

    def branched(index, x):
        constant = np.arange(x.size, dtype=x.dtype).reshape(x.shape)
        return lax.switch(index, [jnp.negative, lambda _: constant, lambda y: y + x[::-1]], x)

    square = inputs.array("int32", (2, 2))
    for length, reverse, unroll in (3, False, 1), (3, True, 2), (3, True, True), (0, False, 1):
        rows = inputs.array("int32", (length, 2, 2))
        yield functools.partial(scanned, reverse=reverse, unroll=unroll), square, rows
    yield halved, square
    yield jax.vmap(halved), inputs.array("int32", (3, 2, 2))
    yield branched, inputs.indices((), 3), square
    yield lambda x: branched(jnp.int32(1) + lax.iota("int32", 2)[1], x), square
    yield lambda x: lax.platform_dependent(x, tpu=jnp.abs, cpu=jnp.negative), square
    yield lambda x: lax.platform_dependent(x, cuda=jnp.abs, default=jnp.negative), square
    yield lambda x: hints.only_if(x.max() > 3, lambda y: jnp.minimum(y, 3), x), square
    with_gradient = jax.custom_vjp(jnp.negative)
    with_gradient.defvjp(lambda x: (-x, None), lambda _, given: (given,))
    calls = [jax.checkpoint(jnp.abs), jax.nn.relu, with_gradient, lax.stop_gradient]
    yield _for_each(calls, inputs.array(inputs.floats[0], (3,)))
