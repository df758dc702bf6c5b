"""Users' traffic and Markov chains, read from files as people really save them.

`detection` decides a file's form, and that form's reader in `forms` makes a `Demand` of it.
Whatever has two plausible readings is refused, since a misread matrix still simulates.
"""

from qpsjax.readers.chain import read_chain
from qpsjax.readers.matrix import read_matrix

__all__ = ["read_chain", "read_matrix"]
