"""A Markov chain from a file: per state, its transition probabilities and then its packets."""

import os
import re

import numpy as np

from qpsjax.errors import InputError
from qpsjax.model.chain import Chain, make_chain
from qpsjax.readers.forms.tables.block import Block, read_block
from qpsjax.readers.text import headings, npy
from qpsjax.readers.text.decoding import decode_text
from qpsjax.readers.text.files import naming, quoted, read_bytes
from qpsjax.readers.text.rows import without_alignment


def read_chain(path: str | os.PathLike) -> Chain:
    """The chain in a table, or a NumPy array, of S rows and S + 1 columns."""
    with naming(path):
        content = read_bytes(path)
        if npy.holds_arrays(content):
            values = npy.read_array(content)
            return _chain(values, f"an array of shape {values.shape}")
        block = read_block(without_alignment(decode_text(content)), extra_columns=1)
        _check_labels(block)
        return _chain(block.values, block.extent, block)


def _check_labels(block: Block) -> None:
    block.check_label_order()
    if "\\" in (corner := block.layout.corner) and headings.rows_are_destinations(corner):
        raise InputError(
            f"{quoted(corner)} says that rows are the next states; transpose the table"
        )
    states, columns = block.values.shape
    # Two rows of a bare matrix may well start 0, 1.
    if columns != states + 1 and (states, columns) != (2, 2):
        block.check_no_numeric_labels()


def _chain(values: np.ndarray, extent: str, block: Block | None = None) -> Chain:
    if values.shape != (len(values), len(values) + 1):
        raise InputError(
            f"holds {extent}; a chain of S states needs S rows, each with S transition "
            "probabilities and then the state's packet count"
        )
    try:
        return make_chain(values[:, :-1], values[:, -1])
    except InputError as error:
        message = str(error).removeprefix("chain: ")
    # `make_chain` blames a row for its probabilities and a state for its packets.
    if block and (blamed := re.match(r"(row|state) (\d+)", message)):
        column = 0 if blamed[1] == "row" else len(values)
        message = f"{block.place(int(blamed[2]) - 1, column)}: {message}"
    raise InputError(message)
