"""Traffic that a program already holds: a SciPy sparse matrix or a pandas table."""

from typing import Any

import numpy as np

from qpsjax.errors import InputError
from qpsjax.model.matrices import check_shape, checked_rates
from qpsjax.readers.choice.formats import Format
from qpsjax.readers.demand import Demand
from qpsjax.readers.forms.lists import pairs
from qpsjax.readers.forms.tables.labelled import Labelled
from qpsjax.readers.text import headings
from qpsjax.readers.text.cells import counts_up
from qpsjax.readers.text.numerals import check_amounts
from qpsjax.readers.text.source import Source


def is_sparse_or_table(given: Any) -> bool:
    """By what it can do, so that neither library need be imported."""
    return hasattr(given, "toarray") or (hasattr(given, "to_csv") and hasattr(given, "index"))


def _from_table(table: Any, given: Format) -> Demand:
    down, across = (list(map(str, labels)) for labels in (table.index, table.columns))
    try:
        values = np.array(table, float, order="C")
    except (TypeError, ValueError):
        raise InputError("a table needs numbers throughout, or columns src and dst") from None
    if np.isnan(values).any():
        raise InputError("the table has missing values; for no traffic, use fillna(0)")
    width = len(across)
    check_amounts(
        values, lambda index: f"row {down[index // width]}, column {across[index % width]}"
    )
    labelled = Labelled(values, down, across, str(table.index.name or ""))
    # Unnamed axes that merely count, as pandas' default index does, name no ports.
    has_default_axis = table.index.name is None and (counts_up(down) or counts_up(across))
    is_plain = has_default_axis and len(down) == width and set(down) != set(across)
    if given.name == "pivot" or (given.name != "table" and not is_plain and labelled.is_pivot()):
        return labelled.by_label(given.options)
    check_shape("the table", values.shape)
    return labelled.by_position()


def from_sparse(matrix: Any) -> Demand:
    check_shape("pattern", matrix.shape)
    return Demand(checked_rates("pattern", matrix.toarray()), "a sparse matrix")


def from_pandas(table: Any, given: Format, is_trace: bool = False) -> Demand:
    if table.index.nlevels > 1 and headings.find_ends(list(map(str, table.index.names))):
        # The result of a groupby.
        table = (
            table.reset_index(name=table.name or "amount")
            if table.ndim == 1
            else table.reset_index()
        )
    if table.ndim != 2:
        raise InputError("a pandas Series needs an index of src and dst")
    if given.name != "list" and not headings.find_ends(list(map(str, table.columns))):
        return _from_table(table, given)
    has_times_as_index = is_trace and bool(headings.starts([str(table.index.name)]))
    text = table.to_csv(index=has_times_as_index)
    demand = pairs.read(Source(text.encode(), given.options, is_trace))
    return demand.mirrored() if "mirror" in given.options else demand
