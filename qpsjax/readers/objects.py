"""Traffic that a program already holds: a SciPy sparse matrix or a pandas table."""

from typing import Any

import numpy as np

from qpsjax.errors import InputError
from qpsjax.model.matrices import check_shape, checked_rates
from qpsjax.readers import headings
from qpsjax.readers.cells import counts_up
from qpsjax.readers.demand import Demand
from qpsjax.readers.files import naming
from qpsjax.readers.forms import pairs
from qpsjax.readers.labelled import Labelled
from qpsjax.readers.numerals import check_amounts
from qpsjax.readers.source import Source


def is_sparse_or_table(given: Any) -> bool:
    """By what it can do, so that neither library need be imported."""
    return hasattr(given, "toarray") or (hasattr(given, "to_csv") and hasattr(given, "index"))


def _from_table(table: Any) -> Demand:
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
    if not is_plain and labelled.is_pivot():
        return labelled.by_label()
    check_shape("the table", values.shape)
    return labelled.by_position()


def from_object(given: Any, name: str, options: dict[str, str]) -> Demand:
    """`name` and `options` are those of `pattern_format`."""
    if hasattr(given, "toarray"):
        check_shape("pattern", given.shape)
        return Demand(checked_rates("pattern", given.toarray()), "a sparse matrix")
    with naming("pattern"):
        if given.index.nlevels > 1 and headings.find_ends(list(map(str, given.index.names))):
            given = given.reset_index()  # the result of a groupby
        if given.ndim != 2:
            raise InputError("a pandas Series needs an index of src and dst")
        if name == "list" or headings.find_ends(list(map(str, given.columns))):
            return pairs.read(Source(given.to_csv(index=False).encode(), options))
        return _from_table(given)
