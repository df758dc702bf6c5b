"""Matrix and chain files: ordinary forms give the right numbers, and the rest say what is wrong."""

import io

import numpy as np
import pytest

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.readers import read_chain, read_matrix
from qpsjax.readers.text import files

MATRIX = [[0.5, 0.25, 0.125], [0, 0.75, 0.07], [0.3, 0.05, 0.6]]
CLEAN = "0.5,0.25,0.125\n0,0.75,0.07\n0.3,0.05,0.6\n"
SPACED = CLEAN.replace(",", " ")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def labelled(header, names, text=CLEAN, separator=","):
    rows = [name + separator + row for name, row in zip(names, text.splitlines(), strict=True)]
    return "\n".join([header, *rows]) + "\n"


def npy_bytes(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def refusal(reader, path):
    with pytest.raises(InputError) as caught:
        reader(path)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value).removeprefix(f"{path}: ")


CITIES = labelled("port,Zürich,Köln,São Paulo", ["Zürich", "Köln", "São Paulo"])
SAME_MATRIX = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned spaces": "  " + CLEAN.replace(",", "   "),
    "tabs and spaces": "0.5 0.25\t0.125\n0\t0.75 0.07\n0.3 0.05\t0.6",
    "comma and space": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas, tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas, spaces": EUROPEAN.replace(";", " "),
    "decimal commas, quoted": '"0,5","0,25","0,125"\n0,"0,75","0,07"\n"0,3","0,05","0,6"',
    "sep line": "sep=;\r\n" + EUROPEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "ctrl-z": CLEAN + "\x1a",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "matlab rows": SPACED.replace("\n", ";\n"),
    "margins": ",,,\n" + labelled(",,,", ["", "", ""]),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n"),
    "comments": "# 1,2,3\n% a\n// b\n" + CLEAN.replace("\n", " # 4, 5\n"),
    "title": "Traffic, week 12, 2024\n" + CLEAN,
    "padded title": "Traffic,,\nPorts,3,\n" + CLEAN,
    "spaced title": "Input traffic matrix\n" + SPACED,
    "title with a number": "Traffic for 3 ports\n" + SPACED,
    "footnote": CITIES + "Source: our lab, 2024\n",
    "percentages": "50%,25 %,12.5%\n0,75%,7%\n30%,5%,60%",
    "spaced percentages": "50 % 25 % 12,5 %\n0 % 75 % 7 %\n30 % 5 % 60 %",
    "scientific": "5e-1,2.5E-01,1.25D-1\n0e0,+.75,7e-2\n3e-1,5e-2,6e-1",
    "column labels": "a,b,c\n" + CLEAN,
    "row labels": labelled("", ["port #1", "port #2", "port #3"]),
    "both labels": CITIES,
    "wrapped label": labelled('port,"out\n1","out\n2","out\n3"', ["in 1", "in 2", "in 3"]),
    "labels with spaces": labelled("a b c", ["New York", "Rome", '"Le Mans"'], SPACED, " "),
    "addresses": labelled("", ["10.0.0.1", "10.0.0.2", "10.0.0.3"]),
    "pandas": labelled(",0,1,2", "012"),
    "pandas printed": labelled("  0 1 2", "012", SPACED, " "),
    "r": labelled('"V1" "V2" "V3"', ['"1"', '"2"', '"3"'], SPACED, " "),
    "numbered under a corner": labelled("src\\dst,1,2,3", "123"),
    "numbered rows": labelled("port,a,b,c", ["101", "205", "307"]),
    "numbered columns": labelled(",1,2,3", "abc"),
    "markdown": "```\n|a|b|c|\n|---|---|---|\n|0.5|0.25|0.125|\n|0|0.75|0.07|\n|0.3|0.05|0.6|\n```",
    "terminal colours": "\x1b[1ma,b,c\x1b[0m\n" + CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    **{name: CITIES.encode(name) for name in ("utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")},
    "shift-jis": labelled("", ["ポート甲", "ポート乙", "ポート丙"]).encode("shift_jis"),
    "npy": npy_bytes(MATRIX),
    "npy, fortran order, big-endian": npy_bytes(np.array(MATRIX, ">f8", order="F")),
}


@pytest.mark.parametrize("form", SAME_MATRIX)
def test_ordinary_forms_give_the_clean_matrix(saved, form):
    matrix = read_matrix(saved(SAME_MATRIX[form]))
    assert matrix.dtype == np.float64
    assert matrix.tolist() == MATRIX


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0,1\n1,0", [[0, 1], [1, 0]]),
        ("1,2,3\n4,5,6\n7,8,9", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        (",a,b,c\na,0,1,2\nb,1,0,1\nc,2,1,0", [[0, 1, 2], [1, 0, 1], [2, 1, 0]]),
        ("1,0,0\n0,0,0\n0,0,2", [[1, 0, 0], [0, 0, 0], [0, 0, 2]]),
        ("5,2,ok\n3,4,ok", [[5, 2], [3, 4]]),
        ("dst\\src,a,b\na,5,2\nb,3,4", [[5, 3], [2, 4]]),
        ("1.234,20\n3,4", [[1.234, 20], [3, 4]]),
        ("1.234 2.000\n3.500 0", [[1.234, 2], [3.5, 0]]),
        ("1,234;0,5\n3;4", [[1.234, 0.5], [3, 4]]),
        ("1.234;2.000,5\n3;4", [[1234, 2000.5], [3, 4]]),
        ('"1,234","2,000,000"\n3,4', [[1234, 2e6], [3, 4]]),
        ("1\u202f234;2'000\n3;4", [[1234, 2000], [3, 4]]),
        (npy_bytes(np.eye(2, dtype=np.int8)), [[1, 0], [0, 1]]),
    ],
)
def test_numbers_that_the_table_settles(saved, content, expected):
    assert read_matrix(str(saved(content))).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("a,b,c\n", "no table of numbers"),
        ("5", "2 ports or more"),
        ("5,2,3\n4,5,6", "not square: 2 x 3"),
        ("0,5,0,5\n0,25,0,75", "decimal marks"),
        ("# note\n\n5,2,3\n4,5\n7,8,9", "line 4, column 3: this row ends at column 2"),
        ("5,2,3,note\n" + CLEAN, "line 1, column 4: this row ends at column 4"),
        ("5,,3\n4,5,6\n7,8,9", "line 1, column 2: the cell is empty"),
        ("\t2\t3\n4\t\t6\n7\t8\t", "the cell is empty"),
        ("5,2,\n4,5,\n7,8,", "line 1, column 3 is empty"),
        (",a,b,c\na,5,2,\nb,3,4,\nc,,,", "line 2, column 4: the cell under 'c' is empty"),
        ("a,5,2,\nb,3,4,\nc,,,", "line 3, column 2: the cell is empty"),
        (",a,b\na,5,2\nb,3,\u22124", "line 3, column 3: -4 is negative"),
        ("NaN,2\n3,4", "line 1, column 1: 'NaN' is not a finite"),
        ("nan,nan\n5,2\n3,4", "line 1, column 1: 'nan' is not a finite"),
        ("5,2\n#DIV/0!,4", "line 2, column 1: '#DIV/0!' is not a finite"),
        ("5,2\n3,1e999", "line 2, column 2: inf is not a finite"),
        ("0.5,O.2,0.3\n" + CLEAN, "line 1, column 2: 'O.2' is not a number"),
        ("0.5x0.25,0.125\n0,0.75,0.07\n0.3,0.05,0.6", "not square: 2 x 3"),
        ("Two words\n0.5 0.25 0.25\n0.3 0.1 0.6", "not square: 2 x 3"),
        ("5,10²\n3,4", "line 1, column 2: '10²' is not a number"),
        ("0,0\n0,0", "all zero"),
        ("0,1,2\n" + CLEAN, "labels or data"),
        (labelled("", "123"), "labels or data"),
        (labelled("0,1,2,3", "123"), "labels or data"),
        ("0,1,2\n1,50,60\n2,70,80", "labels or data"),
        ("0,1,2\n0.5,0.25,0.25\n0.1,0.2,0.7", "labels or data"),
        ("1,234\t5\n6\t7", "line 1, column 1: in '1,234', ',' could separate thousands"),
        ("5;1.234\n6;7", "line 1, column 2: in '1.234', '.' could separate thousands"),
        ("987\t1.234\n6\t7", "could separate thousands"),
        ("0,5;1.250\n6;7", "could separate thousands"),
        ("0,5;1\n6;0.5", "line 2, column 2: '0.5' and '0,5' (line 1, column 1) use different"),
        ("50%,25\n10%,0", "line 1, column 2: '25' stands among percentages"),
        (",a,b,Total\na,5,2,7\nb,3,4,7\nTotal,8,6,14", "line 4, column 1: 'Total' marks totals"),
        ("5,2,7\n3,4,7\n8,6,14", "line 3, column 3: the last row and column are the sums"),
        ("5,2\n3,4\n8,6", "the last row looks like totals"),
        (",a,b\nb,5,2\na,3,4", "line 2, column 1: row 'b' stands where the header has 'a'"),
        ("1," * 5000 + "1", "too large"),
        ("1,0.5\n" * 5000, "too large"),
        (b"PK\x03\x04\x14\x00", ".xlsx"),
        (bytes(range(256)), "is binary"),
        (CLEAN.encode("utf-16")[:-1], "damaged UTF-16"),
        (npy_bytes(np.array([[1, None], [2, 3]])), "holds object values"),
        (npy_bytes(np.eye(2) * 1j), "holds complex128 values"),
        (npy_bytes(np.ones(5)), "shape (5,)"),
        (npy_bytes(np.ones((2, 3))), "not square"),
        (npy_bytes([[1, 2], [np.nan, 3]]), "row 2, column 1: nan is not a finite"),
        (npy_bytes(np.eye(2))[:-1], "cut short"),
        (npy_bytes(np.eye(2))[:20], "header is damaged"),
        (
            npy_bytes(np.eye(2)).replace(b"(2, 2), }" + b" " * 10, b"(999999, 999999), }"),
            "too large",
        ),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_wrong_or_ambiguous_matrices_are_refused(saved, content, message):
    assert message in refusal(read_matrix, saved(content))


def test_paths_that_are_not_files(tmp_path):
    assert "no such file" in refusal(read_matrix, tmp_path / "absent.csv")
    assert "is a directory" in refusal(read_matrix, tmp_path)


def test_size_limits(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PORTS", 3)
    assert read_matrix(saved(CITIES)).tolist() == MATRIX
    assert "too large: 4 x 4" in refusal(read_matrix, saved("1,1,1,1\n" * 4))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", len(CLEAN) - 1)
    assert "too large" in refusal(read_matrix, saved(CLEAN))


@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
def test_savetxt_round_trips_exactly(tmp_path, delimiter):
    matrix = np.random.default_rng(0).exponential(size=(50, 50)) ** 9
    np.savetxt(tmp_path / "m.txt", matrix, delimiter=delimiter, header="rates")
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.txt"), matrix)


@pytest.mark.parametrize(
    "content",
    [
        "0.9 0.1 0\n0.25 0.75 2",
        "state,off,on,packets\noff,90%,10%,0\non,25%,75%,2",
        "state,0,1,packets\n0,0.9,0.1,0\n1,0.25,0.75,2",
        "Kette\r\n0,9;0,1;0\r\n0,25;0,75;2\r\n".encode("utf-16"),
        npy_bytes([[0.9, 0.1, 0], [0.25, 0.75, 2]]),
    ],
)
def test_chain_forms(saved, content):
    chain = read_chain(saved(content))
    assert chain.transition.tolist() == [[0.9, 0.1], [0.25, 0.75]]
    assert chain.packets.tolist() == [0, 2]


def test_chains_whose_numbers_look_like_labels(saved):
    assert read_chain(saved("1,3")).packets.tolist() == [3]
    assert read_chain(saved("0,1,2\n0.5,0.5,0")).transition.tolist() == [[0, 1], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.9,0.1\n0.5,0.5", "then the state's packet count"),
        ("1,0.9,0.1,0\n2,0.5,0.5,1", "labels or data"),
        ("# chain\n0.9,0.1,0\n0.5,0.6,1", "line 3, column 1: row 2 sums to 1.1"),
        ("off,0.9,0.1,0\non,0.5,0.5,1.5", "line 2, column 4: state 2 brings 1.5 packets"),
        (",on,off,packets\noff,0.1,0.9,0\non,0.5,0.5,1", "same order"),
        ("1,0,0\n0,1,1", "not irreducible"),
        ("0,1,0\n1,0,1", "period 2"),
    ],
)
def test_wrong_chains_are_refused(saved, content, message):
    assert message in refusal(read_chain, saved(content))
