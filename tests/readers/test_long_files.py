"""A long file is split a piece at a time, and whatever is odd in one piece is still noticed."""

import numpy as np
import pytest

from qpsjax import InputError
from qpsjax.readers.text import rows
from tests.readers.test_units import records_of

COUNT, ODD = 400, 250
FLOWS = np.column_stack(
    [np.arange(COUNT), *np.random.default_rng(0).integers(1, 9, size=(3, COUNT))]
)
FORMS = {
    "commas": ("time,src,dst,bytes", "{0},{1},{2},{3}"),
    "commas and spaces": ("time, src, dst, bytes", "{0}, {1}, {2}, {3}"),
    "spaces": ("time src dst bytes", " {0}  {1} {2}\t{3}"),
    "quotes": ("time,src,dst,bytes", '"{0}","{1}","{2}","{3}"'),
    "an empty column": ("time;src;dst;note;bytes", "{0};{1};{2};;{3}"),
    "ns-3": (f"{COUNT}", "{1} {2} 3 100 {3} {0}.0"),
    "htsim": (f"Connections {COUNT}", "{1}->{2} id 7 start {0} size {3}"),
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(rows, "_PIECE", 97)


def lines_of(form):
    header, template = FORMS[form]
    return [header, *(template.format(*flow) for flow in FLOWS)]


def flows_in(records):
    return np.column_stack([records.times.ticks, *records.ends, records.amounts])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("extra", [None, "", "# 1,2,3,4"])
def test_every_flow_comes_back_with_its_line(saved, form, extra):
    lines, numbers = lines_of(form), np.arange(2, COUNT + 2)
    if extra is not None:
        lines.insert(ODD, extra)
        numbers[ODD - 1 :] += 1
    records = records_of(saved("\n".join(lines)))
    np.testing.assert_array_equal(flows_in(records), FLOWS)
    np.testing.assert_array_equal(records.lines, numbers)


@pytest.mark.parametrize("form", ["commas", "spaces", "quotes"])
def test_a_repeated_header_and_closing_words_are_left_out(saved, form):
    lines = lines_of(form)
    lines = [*lines[:ODD], lines[0], *lines[ODD:], "Finished"]
    np.testing.assert_array_equal(flows_in(records_of(saved("\n".join(lines)))), FLOWS)


def test_a_quoted_cell_may_run_over_the_end_of_a_piece(saved):
    lines = [f"{line},note" for line in lines_of("commas")]
    lines[ODD] = lines[ODD].replace("note", '"' + "1,2,3,4,x\n" * 30 + 'end"')
    np.testing.assert_array_equal(flows_in(records_of(saved("\n".join(lines)))), FLOWS)


@pytest.mark.parametrize(("form", "separator"), [("commas", ","), ("spaces", " "), ("ns-3", " ")])
def test_a_cell_that_moved_to_the_next_line_is_noticed(saved, form, separator):
    lines = [separator.join(line.split()) for line in lines_of(form)]
    lines[ODD], _, cell = lines[ODD].rpartition(separator)
    lines[ODD + 1] = cell + separator + lines[ODD + 1]
    with pytest.raises(InputError, match=f"line {ODD + 1}"):
        records_of(saved("\n".join(lines)))
