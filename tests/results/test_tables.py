import csv

import pytest

from qpsjax.results import tables


@pytest.mark.parametrize("name", ["=1+1", "@sum", "12", "-x", 'a "b", c', "qps-3"])
def test_a_name_stays_text_in_a_spreadsheet_and_comes_back(name, tmp_path):
    path = tmp_path / "results.csv"
    path.write_text(tables.as_csv([{"scheduler": name, "pattern": "uniform", "status": "fixed"}]))
    (cells,) = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
    assert cells["scheduler"][0] in "'aq"
    assert tables.read_results(path, "")[0]["scheduler"] == name
