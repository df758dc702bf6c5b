"""The parameters of each operation that the tests compare with plain JAX.

A rule knows nothing of a parameter that a later release of JAX adds, and would drop it. So an
operation with any parameter that is not listed here, and is not `None`, runs as it was written.
"""

from jax.extend.core import JaxprEqn

_INDEXING = "dimension_numbers indices_are_sorted mode unique_indices"
_BY_OPERATIONS = {
    "argmax argmin": "axes index_dtype",
    "bitcast_convert_type": "new_dtype",
    "broadcast_in_dim": "broadcast_dimensions shape",
    "concatenate": "dimension",
    "cond": "branches branches_platforms",
    "convert_element_type": "new_dtype weak_type",
    "cummax cummin cumprod cumsum": "axis reverse",
    "device_put": "copy_semantics devices srcs",
    "dynamic_slice": "slice_sizes",
    "empty": "dtype shape",
    "gather": f"{_INDEXING} fill_value slice_sizes",
    "integer_pow": "y",
    "iota": "dimension dtype shape",
    "name": "name",
    "pad": "padding_config",
    "random_bits": "bit_width num_streams shape",
    "random_seed random_wrap": "impl",
    "random_split": "shape",
    "reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum reduce_xor": "axes",
    "reshape": "dimensions new_sizes",
    "reshard": "concrete_mesh dst_sharding",
    "rev squeeze": "dimensions",
    "round": "rounding_method",
    "scan": "ft_in ft_out jaxpr length num_carry num_consts reverse unroll",
    "scatter scatter-add scatter-max scatter-min scatter-mul scatter-sub": (
        f"{_INDEXING} update_consts update_jaxpr"
    ),
    "slice": "limit_indices start_indices strides",
    "sort": "dimension is_stable num_keys",
    "split": "axis sizes",
    "stack unstack": "axis",
    "tile": "reps",
    "top_k": "axis is_stable k",
    "transpose": "permutation",
    "while": "body_jaxpr body_nconsts cond_jaxpr cond_nconsts",
}
TESTED_PARAMETERS = {
    name: frozenset(parameters.split())
    for names, parameters in _BY_OPERATIONS.items()
    for name in names.split()
}
# These say on which devices a result lies, and nothing about its value.
_PLACEMENT = frozenset(["sharding", "out_sharding"])


def untested_parameters(eqn: JaxprEqn) -> list[str]:
    """The names of an operation's parameters that keep it from being rewritten."""
    tested = TESTED_PARAMETERS.get(eqn.primitive.name, frozenset()) | _PLACEMENT
    return [name for name, value in eqn.params.items() if value is not None and name not in tested]
