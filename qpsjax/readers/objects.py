"""Traffic that a program already holds: a SciPy sparse matrix or a pandas table."""

from typing import Any

import numpy as np

from qpsjax.errors import InputError
from qpsjax.model.matrices import check_shape, checked_rates
from qpsjax.readers.demand import Demand
from qpsjax.readers.formats.catalog import FormatSpec
from qpsjax.readers.formats.lists import pairs
from qpsjax.readers.formats.tables.table import LabelledTable
from qpsjax.readers.text import headings
from qpsjax.readers.text.cells import check_amounts, counts_up
from qpsjax.readers.text.input_file import InputFile, Request


def is_sparse_or_table(given: Any) -> bool:
    """Whether it is one of the two, by its methods, so that neither library need be imported."""
    return hasattr(given, "toarray") or (hasattr(given, "to_csv") and hasattr(given, "index"))


def _from_table(table: Any, given: FormatSpec) -> Demand:
    down, across = (list(map(str, labels)) for labels in (table.index, table.columns))
    try:
        values = np.array(table, float, order="C")
    except (TypeError, ValueError):
        raise InputError("a table needs numbers throughout, or columns src and dst") from None
    if np.isnan(values).any():
        raise InputError("the table has missing values; for no traffic, use fillna(0)")
    width = len(across)
    check_amounts(values, lambda i: f"row {down[i // width]}, column {across[i % width]}")
    labelled = LabelledTable(values, down, across, str(table.index.name or ""))
    # Unnamed axes that merely count, as pandas' default index does, name no ports.
    has_default_axis = table.index.name is None and (counts_up(down) or counts_up(across))
    is_plain = has_default_axis and len(down) == width and set(down) != set(across)
    if given.name == "pivot" or (given.name != "table" and not is_plain and labelled.is_pivot()):
        return labelled.by_label(given.options)
    check_shape("the table", values.shape)
    return labelled.by_position()


def from_sparse(matrix: Any, given: FormatSpec) -> Demand:
    """The demand in a SciPy sparse matrix."""
    if given.name not in ("", "table") or given.options:
        raise InputError("pattern_format: has no meaning for a sparse matrix; leave it out")
    check_shape("pattern", matrix.shape)
    return Demand(checked_rates("pattern", matrix.toarray()), "a sparse matrix")


def from_pandas(table: Any, given: FormatSpec, request: Request) -> Demand:
    """The demand in a pandas list, `groupby` or pivot."""
    if given.name not in ("", "table", "pivot", "list") or "key" in given.options:
        raise InputError(f"a pandas table is a table, a pivot or a list, and not {given}")
    if table.index.nlevels > 1 and headings.find_endpoints(list(map(str, table.index.names))):
        # The result of a groupby.
        names = {"name": table.name or "amount"} if table.ndim == 1 else {}
        table = table.reset_index(**names)
    if table.ndim != 2:
        raise InputError("a pandas Series needs an index of src and dst")
    has_endpoints = headings.find_endpoints(list(map(str, table.columns)))
    if given.name != "list" and (given.name or not has_endpoints):
        return _from_table(table, given)
    has_times_as_index = request.is_trace and headings.TIME.is_mentioned_in(str(table.index.name))
    text = table.to_csv(index=has_times_as_index)
    demand = pairs.read(InputFile(text.encode(), "list", given.options, request))
    return demand.mirrored() if "mirror" in given.options else demand
