"""Users' traffic and Markov chains, read from files as people really save them.

`text` turns bytes into cells, a reader in `formats` turns cells into a `Demand`, and `detection`
decides which. Whatever has two readings is refused, since a misread matrix still simulates.
"""

from qpsjax.readers.chain import read_chain
from qpsjax.readers.matrix import read_matrix

__all__ = ["read_chain", "read_matrix"]
