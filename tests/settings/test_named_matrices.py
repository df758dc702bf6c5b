import numpy as np
import pytest
from scipy import sparse

import qpsjax
from tests.helpers import numbers

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

POINT = {"scheduler": "qps-1", "load": 0.5, "slots": 200, "replicas": 2}
RING, SKEWED = np.roll(np.eye(3), 1, axis=1), [[3, 1, 0], [0, 2, 2], [1, 0, 1]]


def test_every_form_of_matrix_takes_a_name(tmp_path):
    np.savetxt(path := tmp_path / "m.txt", SKEWED)
    named = {"list": SKEWED, "moe": sparse.csr_array(SKEWED), "a/file": path, 7: str(path)}
    *rows, builtin = qpsjax.sweep(**POINT, pattern=named | {"uniform": "uniform"}, ports=3)
    assert [row.pattern for row in (*rows, builtin)] == ["list", "moe", "a/file", "7", "uniform"]
    plain = numbers(qpsjax.estimate(**POINT, pattern=SKEWED))
    assert all(numbers(row) == plain | {"pattern": row.pattern} for row in rows)


def test_a_directory_takes_a_second_matrix_under_another_name(tmp_path):
    first = qpsjax.estimate(**POINT, pattern=SKEWED, out=tmp_path)
    with pytest.raises(qpsjax.InputError, match="another name, as in pattern="):
        qpsjax.estimate(**POINT, pattern=RING, out=tmp_path)
    second = qpsjax.estimate(**POINT, pattern={"=ring": RING}, out=tmp_path)
    assert (second.pattern, second.mean_delay) == ("=ring", 0)
    assert qpsjax.load(tmp_path) == qpsjax.load(tmp_path / "results.csv") == [first, second]
    with pytest.raises(qpsjax.InputError, match="different matrix for pattern =ring"):
        qpsjax.estimate(**POINT, pattern={"=ring": SKEWED}, out=tmp_path)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ({}, "is empty"),
        ({" ": RING}, "is no name"),
        ({1: RING, "1": SKEWED}, "two are called '1'"),
        ({"Uniform": RING}, "is a built-in pattern"),
        ({"hotspot:share=0.2": RING}, "is a built-in pattern"),
        ({"base": "uniform"}, "keeps its name"),
        ({"a": {"b": 1.0}}, "from names to matrices"),
        ({("a", "b"): 1.0}, "from names to matrices"),
        ({"a": "missing.csv"}, "neither a pattern nor a file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_names_that_would_mislead_are_refused(pattern, message):
    with pytest.raises(qpsjax.InputError, match=message):
        qpsjax.sweep(**POINT, pattern=pattern)
