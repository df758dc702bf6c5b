"""The study that `tests/stored/0.4.0` holds. An edit here would make it other code."""

import jax
import jax.numpy as jnp

import qpsjax
from qpsjax import blocks


def steered(parameters):
    def match(key, queues):
        weights = queues * (queues > parameters["least"])
        return qpsjax.qps_rounds(key, weights, queues, parameters["rounds"])

    return match


def _from_pool(pool, key, queues, arrivals):
    drawn = blocks.draw_packets(pool, key, queues, arrivals, draws=2)
    lengths = blocks.entries(queues, drawn.outputs)
    outputs = blocks.propose_accept(key, drawn.outputs, priorities=lengths)
    return drawn.pool_after(outputs), outputs


of_blocks = qpsjax.Scheduler(blocks.empty_pool, _from_pool, blocks.reserve)


def _flicker(is_busy, key, rates, slot):
    turn, packets = jax.random.split(key)
    is_busy ^= jax.random.bernoulli(turn, 0.125)
    return is_busy, jax.random.bernoulli(packets, rates * jnp.where(is_busy, 1.5, 0.5))


flickering = qpsjax.ArrivalProcess(_flicker, lambda key, rates: jnp.array(False))


def crowded(slot):
    return slot.queues.sum() > 4


def patient(key, queues, reconfiguration):
    outputs = qpsjax.max_weight_matching(key, queues)
    mean = blocks.entries(queues, outputs).sum() // len(queues)
    return qpsjax.Hold(outputs, jnp.maximum(mean, 2 * reconfiguration))


def _turn(turn, key, queues, arrivals):
    return turn + 1, (jnp.arange(len(queues)) + turn) % len(queues)


turning = qpsjax.Scheduler(lambda ports: 0, _turn)

_STOPPING = {"ports": 4, "replicas": 3, "rtol": 0.02}
_FIXED = {"ports": 4, "replicas": 3, "slots": 4000, "load": [0.3, 0.5]}
_DEMAND = {"pattern": "sparse", "ports": 4, "packets": [300, 2000], "reconfiguration": 20}
_GRID = qpsjax.grid(steered, least=[0.0, 1.0], rounds=2)

# By directory: the function and its settings. The last row of each was left unfinished.
CASES = {
    "grid": (qpsjax.sweep, _STOPPING | {"scheduler": _GRID, "load": 0.5, "measure": crowded}),
    "blocks": (qpsjax.sweep, _FIXED | {"scheduler": {"of_blocks": of_blocks}}),
    "arrivals": (
        qpsjax.sweep,
        _STOPPING | {"scheduler": "islip", "load": [0.3, 0.5], "arrivals": {"flicker": flickering}},
    ),
    "held": (
        qpsjax.sweep,
        _FIXED | {"scheduler": {"turning": turning}, "hold": "frame:slots=7", "measure": crowded},
    ),
    "built-in": (qpsjax.sweep, _STOPPING | {"scheduler": "qps-3", "load": [0.4, 0.7]}),
    "capacity": (
        qpsjax.capacity,
        {"scheduler": _GRID, "ports": 4, "replicas": 3, "bracket": 0.05, "pattern": "diagonal"},
    ),
    "drain": (qpsjax.drain, _DEMAND | {"scheduler": patient, "rtol": 0.02}),
    "replay": (
        qpsjax.sweep,
        {"scheduler": ["qps-1", of_blocks], "arrivals": "trace", "pattern": "trace.csv"},
    ),
}
