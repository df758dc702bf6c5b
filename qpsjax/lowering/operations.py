"""The operations that the rewrite knows: how XLA treats each, and its tested parameters."""

from jax.extend.core import JaxprEqn

THREEFRY = "threefry2x32"  # the kind of key
LANES = 8  # 32-bit words in a CPU's vector
TINY = 16  # entries of a table that is quicker to search whole than to index


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# They only say which entry to read.
_VIEWS = _names("""
    broadcast_in_dim empty random_unwrap random_wrap reshape slice squeeze transpose
""")
_CHEAP = _names("""
    abs add add_any and bitcast_convert_type ceil clamp convert_element_type eq floor ge gt
    integer_pow iota is_finite le le_to lt lt_to max min mul ne neg not or rev select_n shift_left
    shift_right_arithmetic shift_right_logical sign square sub xor
""")
_COSTLY = _names("clz div dynamic_slice mulhi nextafter population_count random_seed rem round")
_FUNCTIONS = _names(
    "cos erf erf_inv exp exp2 expm1 log log1p log2 logistic pow rsqrt sin sqrt tanh"
)

# XLA fuses these into the loop that reads their result. The number is about that of instructions.
FUSED_COST = (
    dict.fromkeys(_VIEWS, 0)
    | dict.fromkeys(_CHEAP, 1)
    | dict.fromkeys(_COSTLY, 8)
    | dict.fromkeys(_FUNCTIONS, 20)
    | {"threefry2x32": 100}
)
# Each entry of their result comes from the same entry of their inputs, if those have its rank.
ELEMENTWISE = {*FUSED_COST, "name"} - _VIEWS - _names("dynamic_slice iota random_seed rev")
REDUCTIONS = {f"reduce_{name}" for name in _names("sum prod max min or and xor")}
# A loop that holds one of these is not vectorised, so their inputs come from memory.
SCALAR_LOOPS = _names("gather concatenate pad")
# Each is a loop of its own.
OWN_LOOPS = REDUCTIONS | SCALAR_LOOPS | {"dynamic_update_slice"}

# These round no float, as they only move or choose entries, or have one right result.
EXACT = _VIEWS | _names("""
    abs bitcast_convert_type ceil clamp concatenate copy cummax cummin device_put dynamic_slice
    dynamic_update_slice floor gather iota max min name neg nextafter pad reduce_max reduce_min
    reshard rev round scatter scatter-max scatter-min select_n sign sort split stack stop_gradient
    tile top_k unstack
""")
# These give exact results as long as they compute with small whole numbers.
EXACT_ON_WHOLE_NUMBERS = _names("""
    add add_any convert_element_type cumprod cumsum dot_general integer_pow mul reduce_prod
    reduce_sum scatter-add scatter-mul scatter-sub square sub
""")


# The parameters of each operation that the tests compare with plain JAX. A rule would drop one that
# a later release adds, so an operation with any other that is not `None` runs as it was written.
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
