"""The schedulers of `tests/stored/*-own`. An edit here would make them other schedulers."""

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
