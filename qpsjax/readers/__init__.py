"""Users' traffic matrices and Markov chains, read from files as people really save them.

Text passes through `decoding`, `rows`, `layout` and `numerals` to become a `table.Table`.
Whatever has two plausible readings is refused, since a misread matrix still simulates.
"""

from qpsjax.readers.chain import read_chain
from qpsjax.readers.matrix import read_matrix

__all__ = ["read_chain", "read_matrix"]
