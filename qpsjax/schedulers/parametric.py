"""Schedulers with parameters. These ride in each switch's state, so one program serves them all."""

import dataclasses
import functools
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.errors import InputError
from qpsjax.lowering import tracing
from qpsjax.model import user_code
from qpsjax.model.packets import Arrivals
from qpsjax.model.scheduler import Bookkeeping, Parameters, Scheduler
from qpsjax.model.views import asking_for, views_of
from qpsjax.schedulers.custom import hashable

Make = Callable[[Parameters], Any]
Resolve = Callable[[Any], Scheduler]
_MOST_COLUMNS = 32


def checked_parameters(parameters: Any) -> Any:
    """As arrays of the types that JAX would give them."""

    def checked(path: Any, leaf: Any) -> Any:
        if isinstance(leaf, jax.core.Tracer):
            return leaf
        name, array = f"parameters{jax.tree_util.keystr(path)}", np.asarray(leaf)
        if array.dtype.kind not in "biuf":
            raise InputError(f"{name}: must be a real number or an array of them, got {leaf!r}")
        with np.errstate(over="ignore"):
            held = array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
        if not np.isfinite(held).all() or (array.dtype.kind != "f" and (held != array).any()):
            raise InputError(f"{name}: must be finite, and fit in {held.dtype}; got {leaf}")
        return held

    return jax.tree.map_with_path(checked, parameters)


@dataclasses.dataclass(frozen=True, eq=False)
class Parametric:
    """The scheduler `make_scheduler(parameters)`, with the parameters as data.

    All that share `make_scheduler` and the parameters' shapes share one compiled program.

    Attributes:
        make_scheduler: gives anything that `estimate` accepts. JAX traces it.
        parameters: a pytree of finite arrays.
    """

    make_scheduler: Callable[[Any], Any]
    parameters: Any

    def __post_init__(self) -> None:
        if not callable(self.make_scheduler):
            raise InputError(
                f"make_scheduler: must be a function of the parameters, got {self.make_scheduler!r}"
            )
        object.__setattr__(self, "parameters", checked_parameters(self.parameters))


def numbers_by_name(parameters: Any) -> dict[str, Any]:
    """The numbers in a pytree, under names such as `power` and `weights_0_1`.

    Of more than would make a readable table, such as a network's, it leaves out the arrays.
    """
    leaves = jax.tree.leaves_with_path(parameters)
    if sum(leaf.size for _, leaf in leaves) > _MOST_COLUMNS:
        leaves = [(path, leaf) for path, leaf in leaves if not leaf.ndim]
    found: dict[str, Any] = {}
    for path, leaf in leaves if len(leaves) <= _MOST_COLUMNS else ():
        for index, number in np.ndenumerate(leaf):
            words = re.findall(r"[^\W_]+", f"{jax.tree_util.keystr(path)} {index}")
            name = "_".join(words if "".join(words).isidentifier() else ["parameter", *words])
            while name in found:
                name += "_"
            # By its shortest digits, so that 0.1 is not 0.10000000149.
            found[name] = float(str(number)) if leaf.dtype.kind == "f" else number.item()
    return found


def _made(make: Make, resolve: Resolve, parameters: Parameters) -> Scheduler:
    made = user_code.call("scheduler: its make_scheduler", make, parameters)
    if isinstance(made, str) and "Tracer" in made:
        raise InputError(
            "scheduler: a parameter that JAX traces, such as a grid's float, cannot go into a "
            "name; list the built-ins by name, as in ['mwm:power=0.5', 'mwm:power=1']"
        )
    return resolve(made)


@functools.lru_cache(maxsize=64)  # the same object each time, so that its points run together
def _shared(make: Make, resolve: Resolve, tree: Any, leaves: tuple, asked: tuple) -> Scheduler:
    made = functools.partial(_made, make, resolve)

    def init(ports: int, parameters: Parameters = None) -> tuple[Parameters, Any]:
        if parameters is None:  # for those who want only the state's shapes
            parameters = jax.tree.unflatten(tree, [jnp.zeros(*leaf) for leaf in leaves])
        parameters = jax.tree.map(jnp.asarray, parameters)
        return parameters, made(parameters).init(ports)

    def step(
        state: Any, key: Array, queues: Array, arrivals: Arrivals, **views: Array
    ) -> tuple[Any, Array]:
        own, outputs = made(state[0]).step(state[1], key, queues, arrivals, **views)
        return (state[0], own), outputs

    def reserve(state: Any, capacity: int) -> Any:
        grow = made(state[0]).reserve
        return (state[0], grow(state[1], capacity)) if grow else state

    return Scheduler(init, asking_for(asked, step), reserve)


def shared(given: Parametric, resolve: Resolve) -> Scheduler:
    """For any values of these parameters: its `init` takes them after the ports."""
    leaves, tree = jax.tree.flatten(given.parameters)
    make, found = hashable(given.make_scheduler), []
    tracing.trace(lambda values: found.append(_made(make, resolve, values)), given.parameters)
    ((_, step, reserve),), shapes = found, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    general = _shared(make, resolve, tree, shapes, views_of(step))
    is_own = reserve is not None and not isinstance(reserve, Bookkeeping)
    return general if is_own else general._replace(reserve=reserve)
