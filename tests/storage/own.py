"""The schedulers of `tests/stored`. An edit here would make them other schedulers."""

import jax
import jax.numpy as jnp

import qpsjax

SETTINGS = {"ports": 5, "load": [0.3, 0.5], "replicas": 3, "slots": 2000, "warmup": 200}


def shifting(step_size):
    def step(turn, key, queues):
        turn = turn + step_size + jax.random.randint(key, (), 0, 2)
        return turn, (jnp.arange(len(queues)) + turn) % len(queues)

    return qpsjax.Scheduler(lambda ports: 0, step)


def wrapping(key, queues):
    return qpsjax.match("qps-1", key, queues)


def _start_credit(ports):
    return {"credit": jnp.zeros((ports, ports)), "key": jax.random.key(7), "is_odd": False}


def _spend_credit(state, key, queues, ages):
    own_key, draw = jax.random.split(state["key"])
    credit = state["credit"] + 0.25 * (queues > 0)  # quarters add exactly on any CPU
    weights = credit + ages + state["is_odd"] * jax.random.randint(draw, queues.shape, 0, 3)
    ports = jnp.arange(len(queues))
    shifts = (ports[:, None] + ports) % len(queues)
    outputs = shifts[jnp.where(queues > 0, weights, 0)[ports, shifts].sum(axis=1).argmax()]
    credit = jnp.where(outputs[:, None] == ports, 0, credit)
    return {"credit": credit, "key": own_key, "is_odd": ~state["is_odd"]}, outputs


crediting = qpsjax.Scheduler(_start_credit, _spend_credit)
