"""A Markov chain from a file: per state, its transition probabilities and then its packets."""

import os
import re

import numpy as np

from qpsjax.errors import InputError
from qpsjax.model.chain import Chain, make_chain
from qpsjax.readers.formats import arrays
from qpsjax.readers.formats.tables.block import NumberBlock, read_block
from qpsjax.readers.text import headings
from qpsjax.readers.text.files import decode_text, naming, quoted, read_bytes
from qpsjax.readers.text.rows import without_alignment


def read_chain(path: str | os.PathLike) -> Chain:
    """The chain in a table, or a NumPy array, of S rows and S + 1 columns."""
    with naming(path):
        content = read_bytes(path)
        if arrays.holds_arrays(content):
            values = arrays.read_array(content)
            return _chain(values, f"an array of shape {values.shape}")
        block = read_block(without_alignment(decode_text(content)), extra_columns=1)
        _check_labels(block)
        return _chain(block.values, block.extent, block)


def _check_labels(block: NumberBlock) -> None:
    block.check_label_order()
    if "\\" in (corner := block.layout.corner) and headings.rows_are_destinations(corner):
        raise InputError(f"{quoted(corner)} says that rows are the next states; transpose it")
    states, columns = block.values.shape
    # Two rows of a bare matrix may well start 0, 1.
    if columns != states + 1 and (states, columns) != (2, 2):
        block.check_no_numeric_labels()


def _chain(values: np.ndarray, extent: str, block: NumberBlock | None = None) -> Chain:
    if values.shape != (len(values), len(values) + 1):
        row = "S transition probabilities and then the state's packet count"
        raise InputError(f"holds {extent}; a chain of S states needs S rows, each with {row}")
    try:
        return make_chain(values[:, :-1], values[:, -1])
    except InputError as error:
        message = str(error).removeprefix("chain: ")
    # `make_chain` blames a row for its probabilities and a state for its packets.
    if block and (blamed := re.match(r"(row|state) (\d+)", message)):
        column = 0 if blamed[1] == "row" else len(values)
        message = f"{block.place(int(blamed[2]) - 1, column)}: {message}"
    raise InputError(message)
