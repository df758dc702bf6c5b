"""A Markov chain from a file: per state, its transition probabilities and then its packets."""

import os
import re

from qpsjax.errors import InputError
from qpsjax.model.chain import Chain, make_chain
from qpsjax.readers.files import naming_file
from qpsjax.readers.table import Table, check_no_numeric_labels, read_table


def read_chain(path: str | os.PathLike) -> Chain:
    """The chain in a table of S rows and S + 1 columns, in any format `read_matrix` takes."""
    with naming_file(path):
        table = read_table(path, extra_columns=1)
        states, columns = table.values.shape
        if columns != states + 1:
            if columns != states or states > 2:  # two rows of a bare matrix may well start 0, 1
                check_no_numeric_labels(table)
            raise InputError(
                f"holds {table.extent}; a chain of S states needs S rows, each with S transition "
                "probabilities and then the state's packet count"
            )
        try:
            return make_chain(table.values[:, :-1], table.values[:, -1])
        except InputError as error:
            raise InputError(_located(str(error).removeprefix("chain: "), table)) from None


def _located(message: str, table: Table) -> str:
    """`make_chain` blames a row for its probabilities and a state for its packets."""
    blamed = re.match(r"(row|state) (\d+)", message)
    if blamed is None:
        return message
    column = 0 if blamed[1] == "row" else len(table.values)
    return f"{table.place(int(blamed[2]) - 1, column)}: {message}"
