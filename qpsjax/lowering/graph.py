"""A jaxpr as a flat list of operations: no calls, nothing computed twice, nothing unread."""

import dataclasses
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from qpsjax.lowering import tracing
from qpsjax.lowering.operations import untested_parameters

Arrays = list[jax.Array]

# The parameter that holds what each kind of call runs. Their other rules matter only before here.
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
    "checkpoint": "jaxpr",
    "remat2": "jaxpr",
}
_BODIES: dict[str, Callable[[dict[str, Any]], Sequence[Any]]] = {
    "while": lambda params: (params["cond_jaxpr"], params["body_jaxpr"]),
    "scan": lambda params: (params["jaxpr"],),
    "cond": lambda params: params["branches"],
}


@dataclasses.dataclass(eq=False, slots=True)
class Value:
    """An array in a graph: an input, a constant, or an output of the operation `producer`."""

    aval: Any
    producer: "Op | None" = None
    constant: Any = None


@dataclasses.dataclass(eq=False, slots=True)
class Op:
    """An operation in a graph: an equation of a jaxpr, with the values that it reads and makes."""

    eqn: core.JaxprEqn
    inputs: list[Value]
    outputs: list[Value]
    bodies: list["Graph"]  # of a loop or a conditional

    @property
    def name(self) -> str:
        """The name of its JAX primitive."""
        return self.eqn.primitive.name

    @property
    def params(self) -> dict[str, Any]:
        """The parameters of its primitive."""
        return self.eqn.params

    def bind(self, *arrays: Any) -> list[Any]:
        """Runs the operation as it was written."""
        primitive = self.eqn.primitive
        with self.eqn.ctx.manager:
            made = primitive.bind(*arrays, **primitive.get_bind_params(self.params))
        return made if primitive.multiple_results else [made]


class Graph(NamedTuple):
    """A function as a list of operations, in the order in which they run."""

    inputs: list[Value]
    ops: list[Op]
    outputs: list[Value]

    def walk(self) -> Iterator[Op]:
        """Every operation, those inside loops too."""
        for op in self.ops:
            yield op
            for body in op.bodies:
                yield from body.walk()

    def reads(self, value: Value) -> bool:
        """Whether its outputs may depend on a value. A conditional reads what a branch does."""

        def is_read_at(op: Op, place: int) -> bool:
            if op.name != "cond" or not op.bodies or place == 0:
                return True
            return any(body.reads(body.inputs[place - 1]) for body in op.bodies)

        uses = ((op, at) for op in self.ops for at, read in enumerate(op.inputs) if read is value)
        return value in self.outputs or any(is_read_at(*use) for use in uses)


class ScanParts(NamedTuple):
    """The three kinds of input of a `scan`."""

    constants: Arrays
    carry: Arrays
    rows: Arrays


def scan_parts(op: Op, arrays: Arrays) -> ScanParts:
    """The inputs of a `scan`, by kind.

    They are told apart by their shapes, as the parameters that say so differ between JAX releases.
    """
    body = op.params["jaxpr"]
    whole = sum(a.aval.ndim == b.ndim for a, b in zip(op.inputs, body.in_avals, strict=True))
    carried = sum(a.aval.ndim == b.ndim for a, b in zip(op.outputs, body.out_avals, strict=True))
    return ScanParts(arrays[: whole - carried], arrays[whole - carried : whole], arrays[whole:])


def while_parts(op: Op, arrays: Arrays) -> tuple[Arrays, Arrays, Arrays]:
    """The inputs of a `while`: its test's constants, its body's constants, and the carry."""
    first = op.params["cond_nconsts"]
    second = first + op.params["body_nconsts"]
    return arrays[:first], arrays[first:second], arrays[second:]


Replacement = Callable[..., Any]  # plain JAX from an operation's inputs to its outputs
# It may look at the types and parameters. It gives None where the operation should stay.
Rule = Callable[[Op], Replacement | None]
Inline = Callable[[Any, list[Value]], list[Value]]  # adds a jaxpr's operations on these inputs
# It may also look at where the inputs come from, and gives values that equal the outputs.
Shortcut = Callable[[Op, Inline], list[Value] | None]


class Rules(NamedTuple):
    """A set of rewrite rules, each under the name of the operation that it applies to."""

    replacements: Mapping[str, Rule] = {}
    shortcuts: Mapping[str, Shortcut] = {}


def _signature(op: Op) -> Hashable | None:
    """A value that is equal for operations that compute one function, or None if there is none."""
    if op.eqn.effects or op.name == "rng_uniform":  # which gives other numbers each time
        return None
    types = (value.aval for value in op.inputs)
    signature = (op.eqn.primitive, op.eqn.ctx, *op.params.items(), *types)
    try:
        hash(signature)
    except TypeError:
        return None
    return signature


def _composite(op: Op) -> Replacement:
    """Newer releases of JAX keep a few functions whole until they are lowered."""
    avals = (value.aval for value in op.inputs)
    return core.jaxpr_as_fun(jax.jit(op.bind).trace(*avals).lojax.jaxpr)


class _Builder:
    def __init__(self, rules: Rules, replaced: dict[Hashable, Any]) -> None:
        self._rules, self._replaced = rules, replaced
        self._rewritten = {*rules.replacements, *rules.shortcuts, *_BODIES}
        self._ops: list[Op] = []
        self._known: dict[Hashable, list[Value]] = {}
        self._scalars: dict[Hashable, Value] = {}

    def build(self, jaxpr: Any) -> Graph:
        inputs = [Value(var.aval) for var in getattr(jaxpr, "jaxpr", jaxpr).invars]
        outputs = self._inline(jaxpr, inputs)
        read, kept = set(outputs), []
        for op in reversed(self._ops):
            if op.eqn.effects or not read.isdisjoint(op.outputs):
                read.update(op.inputs)
                kept.append(op)
        return Graph(inputs, kept[::-1], outputs)

    def _constant(self, aval: Any, constant: Any) -> Value:
        if isinstance(constant, jax.Array):
            return Value(aval, constant=constant)
        # A copy, as its owner may change it in place.
        value = Value(aval, constant=np.array(constant, aval.dtype))
        if aval.shape:
            return value
        return self._scalars.setdefault((aval.dtype, value.constant.tobytes()), value)

    def _inline(self, closed: Any, inputs: list[Value]) -> list[Value]:
        jaxpr = getattr(closed, "jaxpr", closed)
        values = dict(zip(jaxpr.invars, inputs, strict=True))
        for var, constant in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            values[var] = self._constant(var.aval, constant)

        def read(atom: Any) -> Value:
            is_literal = isinstance(atom, core.Literal)
            return self._constant(atom.aval, atom.val) if is_literal else values[atom]

        for eqn in jaxpr.eqns:
            outputs = self._add(Op(eqn, list(map(read, eqn.invars)), [], []))
            values.update(zip(eqn.outvars, outputs, strict=True))
        return list(map(read, jaxpr.outvars))

    def _add(self, op: Op) -> list[Value]:
        if op.name in _CALLS:
            return self._inline(op.params[_CALLS[op.name]], op.inputs)
        op.outputs = [Value(var.aval, op) for var in op.eqn.outvars]
        if op.name in self._rewritten and untested_parameters(op.eqn):
            self._ops.append(op)
            return op.outputs
        shortcut = self._rules.shortcuts.get(op.name)
        if shortcut and (outputs := shortcut(op, self._inline)) is not None:
            return outputs
        if (signature := _signature(op)) is None:
            return self._place(op, None)
        if (key := (signature, *op.inputs)) not in self._known:
            self._known[key] = self._place(op, signature)
        return self._known[key]

    def _place(self, op: Op, signature: Hashable | None) -> list[Value]:
        if signature is None or signature not in self._replaced:
            self._replaced[signature] = self._replacement(op)
        if (jaxpr := self._replaced[signature]) is not None:
            return self._inline(jaxpr, op.inputs)
        if op.name in _BODIES:
            bodies = _BODIES[op.name](op.params)
            op.bodies = [_Builder(self._rules, self._replaced).build(body) for body in bodies]
        self._ops.append(op)
        return op.outputs

    def _replacement(self, op: Op) -> Any:
        rule: Rule | None = _composite if op.name == "call_hi_primitive" else None
        rule = self._rules.replacements.get(op.name, rule)
        if rule is None or (replacement := rule(op)) is None:
            return None
        types = [jax.ShapeDtypeStruct(value.aval.shape, value.aval.dtype) for value in op.inputs]
        jaxpr = tracing.trace(replacement, *types).jaxpr
        for made, wanted in zip(jaxpr.out_avals, op.outputs, strict=True):
            if (made.shape, made.dtype) != (wanted.aval.shape, wanted.aval.dtype):
                raise TypeError(f"the rule for {op.name} gives {made} for {wanted.aval}")
        return jaxpr


def equations_in(jaxpr: Any) -> Iterator[core.JaxprEqn]:
    """Every equation of a jaxpr as it stands, those inside calls and loops too."""
    for eqn in jaxpr.eqns:
        yield eqn
        for inner in core.jaxprs_in_params(eqn.params):
            yield from equations_in(inner)


def flattened(jaxpr: Any, rules: Rules) -> Graph:
    """The graph of a jaxpr, with these rules applied.

    The rules apply again to what they give, so each needs a case that it leaves alone.
    """
    return _Builder(rules, {}).build(jaxpr)


def scatters_floats(jaxpr: Any) -> bool:
    """Whether a trace scatters floats where indices may repeat, so that their order matters."""
    return any(
        eqn.primitive.name.startswith("scatter")
        and not eqn.params["unique_indices"]
        and jax.dtypes.issubdtype(getattr(eqn.outvars[0].aval, "dtype", bool), np.inexact)
        for eqn in equations_in(jaxpr)
    )
