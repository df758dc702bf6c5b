from qpsjax.readers import read_chain, read_matrix

__all__ = ["read_chain", "read_matrix"]
