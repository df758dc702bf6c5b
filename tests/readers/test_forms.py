"""Traffic as it is published: each form gives its matrix, and what fits two forms is refused."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from qpsjax import InputError, read_matrix
from qpsjax.readers.matrix import read_demand
from tests.conftest import ROOT


def sparse(ports, entries):
    matrix = np.zeros((ports, ports))
    for (i, j), value in entries.items():
        matrix[i, j] = value
    return matrix


MARKET = [[0, 3.5, 1.25, 0], [2, 0, 0, 4.75], [0.5, 1.5, 0, 2.5], [6, 0, 0.25, 0]]
INCAST = sparse(4, {(0, 3): 500, (1, 3): 700, (2, 3): 900})
PIVOT = {(0, 1): 5, (0, 4): 1, (0, 7): 2, (2, 4): 4, (2, 7): 1, (5, 1): 3, (5, 7): 6}
SAMPLES = {
    "rows_are_dst.csv": ([[0, 1, 1], [9, 0, 0], [8, 0, 0]], "transposed"),
    "two_entries.mtx": (sparse(8, {(0, 7): 0.6, (3, 7): 0.4}), "8 ports, 2 entries"),
    "flow_table_3.txt": (sparse(7, {(0, 5): 0.02, (3, 5): 0.01, (6, 2): 0.04}), "list of pir"),
    "flow_list_header.csv": (sparse(7, {(0, 5): 9e3, (3, 5): 4e3, (6, 2): 7e3}), "not replayed"),
    "sparse.mtx": (MARKET, "Matrix Market"),
    "dense.mtx": (MARKET, "Matrix Market"),
    "pair_shares.txt": (sparse(4, {(3, 1): 0.5, (0, 1): 0.375, (1, 3): 0.125}), "output 1"),
    "connections.cm": (INCAST, "not replayed"),
    "counted_flows.txt": (INCAST, "not replayed"),
    "coflows.txt": (sparse(4, {(2, 3): 5, (0, 1): 2, (0, 3): 4, (1, 3): 4}), "not replayed"),
    "demands.xml": ([[0, 0, 2.5], [0, 0, 4], [1, 0, 0]], "output south"),
    "flat_3x3.txt": ([[0, 4, 2], [1, 0, 3], [5, 2, 0]], "flattened"),
    "series_of_two.txt": ([[0, 3, 1], [2, 0, 2], [2, 1, 0]], "mean of a series of 2"),
    "nested_list.txt": ([[0, 35, 12], [20, 0, 47], [5, 15, 0]], "brackets"),
    "savetxt_4g.txt": (np.loadtxt(ROOT / "tests/inputs/savetxt_4g.txt"), "a table"),
    "notes_on_the_right.csv": ([[0, 3, 1], [2, 0, 2], [5, 1, 0]], "a table"),
    "pivot_different_ids.csv": (sparse(8, PIVOT), "pivot"),
    "mesh_xy.csv": (
        sparse(4, {(0, 1): 128, (0, 3): 256, (1, 2): 256, (2, 1): 512, (3, 2): 256}),
        "src_x+src_y",
    ),
    "cycle_src_dst.csv": ([[0, 4, 0], [0, 0, 1], [1, 0, 0]], "not replayed"),
    "seq_src_dst.csv": ([[0, 4, 0], [0, 0, 1], [1, 0, 0]], "a list of lines"),
    "two_spellings_of_accent.csv": ([[0, 1], [4, 0]], "2 ports"),
    "accent_names.csv": ([[0, 1], [4, 0]], "Zürich"),
    "one_way_demands.txt": ([[0, 10, 20], [0, 0, 30], [0, 0, 0]], "no pair has its reverse"),
    "keyed_by_pair.json": ([[0, 2.5, 0.5], [3.5, 0, 1.5], [4.5, 0, 0]], "each key"),
    "nested_dict.json": ([[0, 3, 1], [5, 0, 0], [2, 0, 0]], "outer keys"),
    "wrapped_matrix.json": ([[0, 3], [5, 0]], "under the key matrix"),
    "series_8_by_9.npy": ([[0, 1, 2], [3, 0, 4], [5, 6, 0]], "series of 8"),
    "pairs_only_long.txt": (525 * np.roll(np.eye(4), 1, axis=1), "count of ports and of entries"),
    "count_then_list.txt": (
        sparse(4, {(0, 1): 70, (0, 2): 9, (1, 2): 36, (2, 3): 12, (3, 0): 5}),
        "count of ports",
    ),
    "tab_aligned.txt": ([[0, 5, 0], [0, 0, 1], [2, 0, 0]], "list of gbps"),
    "arrows.txt": ([[0, 0.5, 0], [0, 0, 0.125], [0.25, 0, 0]], "arrow"),
    "orig_dest.csv": ([[0, 3, 1], [5, 0, 0], [0, 2, 0]], "from orig to dest"),
    "totem.xml": ([[0, 3.5], [1.5, 0]], "TOTEM"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_each_sample_gives_its_matrix_and_says_how(name):
    demand, (expected, words) = read_demand(ROOT / "tests/inputs" / name), SAMPLES[name]
    np.testing.assert_array_equal(demand.matrix, expected)
    assert words in demand.summary


def entries_of(matrix):
    return [(i, j, matrix[i, j].item()) for i, j in np.argwhere(matrix).tolist()]


def lines(template, matrix, head=""):
    found = entries_of(matrix)
    head = head.format(ports=len(matrix), count=len(found))
    return head + "".join(template.format(*one, k=k) + "\n" for k, one in enumerate(found))


def written(write):
    def as_bytes(matrix):
        write(stream := io.BytesIO(), matrix)
        return stream.getvalue()

    return as_bytes


def as_xml(matrix):
    nodes = "".join(f'<node id="n{i}"/>' for i in range(len(matrix)))
    one = (
        "<demand><source>n{0}</source><target>n{1}</target><demandValue>{2}</demandValue></demand>"
    )
    return f"<network><nodes>{nodes}</nodes><demands>{lines(one, matrix)}</demands></network>"


def as_native(matrix):
    nodes = "".join(f" n{i} ( 1.0 2.0 )\n" for i in range(len(matrix)))
    head = f"?SNDlib native format; type: network\nNODES (\n{nodes})\n# x\nDEMANDS (\n"
    return lines(" d{k} ( n{0} n{1} ) 1 {2} UNLIMITED", matrix, head) + ")\n"


def as_records(matrix):
    return json.dumps([{"src": i, "dst": j, "gb": v} for i, j, v in entries_of(matrix)], indent=1)


def flat(matrix):
    return " ".join(map(str, matrix.ravel().tolist())) + "\n"


# With the name that settles the form, where numbers alone may not.
WRITERS = {
    "table": (written(np.savetxt), "table"),
    "pandas": (lambda m: pd.DataFrame(m).to_csv(), None),
    "pandas, transposed": (lambda m: pd.DataFrame(m).rename_axis(columns="dst").T.to_csv(), None),
    "list": (lambda m: lines("{0} {1} {2}", m), "list"),
    "list with times": (lambda m: lines("{0},{1},{2},{k}", m), "list"),
    "list under a header": (lambda m: lines("{0},{1},{2}", m, "src,dst,rate\n"), None),
    "list under a comment": (lambda m: lines("{k},{0},{1},{2}", m, "#id,src,dst,pdf\n"), None),
    "list, backwards": (lambda m: lines("{2}\t{1}\t{0}", m, "Bytes\tDstId\tSrcId\n"), None),
    "list of names": (lambda m: lines("rack {0},rack {1},{2}", m), "list"),
    "list, each pair twice": (lambda m: "from;to;mb\n" + 2 * lines("{0};{1};{2}", m / 2), None),
    "market, dense": (written(scipy.io.mmwrite), None),
    "market": (written(lambda file, m: scipy.io.mmwrite(file, scipy.sparse.coo_array(m))), None),
    "xml": (as_xml, None),
    "native": (as_native, None),
    "htsim": (
        lambda m: lines("{0}->{1} size {2}", m, "Nodes {ports}\nConnections {count}\n"),
        None,
    ),
    "ns-3": (lambda m: lines("{0} {1} 3 {2} 2.000001", m, "{count}\n"), None),
    "coflow": (lambda m: lines("{k} 0 1 {0} 1 {1}:{2}", m, "{ports} {count}\n"), None),
    "flat": (flat, "series"),
    "column": (written(lambda file, m: np.savetxt(file, m.ravel())), None),
    "series": (lambda m: flat(m / 2) + flat(m * 3 / 2), "series"),
    "json": (lambda m: json.dumps(m.tolist()), "table"),
    "json, series": (lambda m: json.dumps([m.tolist()] * 2), "series"),
    "json, records": (as_records, None),
    "python, triples": (lambda m: f"flows = {entries_of(m)}", "list"),
    "numpy, printed": (lambda m: np.array2string(m, floatmode="unique"), "table"),
    "matlab": (lambda m: f"A = [{'; '.join(flat(row).strip() for row in m)}];", "table"),
    "npz": (written(np.savez_compressed), None),
    "npy, series": (written(lambda file, m: np.save(file, [m, m])), None),
    "gzip": (lambda m: gzip.compress(lines("{0} {1} {2}", m, "src dst mb\n").encode()), None),
}


def random_matrices(count):
    """Half of them have 1 to 6 entries, among which a list is square or nearly so."""
    rng = np.random.default_rng(0)
    for index in range(count):
        ports = int(rng.integers(2, 10))
        entries = int(rng.integers(1, 7 if index % 2 else ports**2 + 1))
        sizes = rng.integers(20, 10**6, entries) if index % 3 else rng.exponential(size=entries)
        matrix = np.zeros((ports, ports), sizes.dtype)
        matrix.flat[rng.integers(ports**2, size=entries)] = sizes
        matrix[-1, 0] = sizes[0]  # a list cannot tell of idle ports at the end
        yield matrix


@pytest.mark.parametrize("form", WRITERS)
def test_any_matrix_comes_back_from_each_form(saved, form):
    (write, name), refused = WRITERS[form], 0
    for matrix in random_matrices(120):
        path, used = saved(write(matrix)), np.flatnonzero((matrix + matrix.T).any(axis=0))
        expected = matrix[np.ix_(used, used)] if form == "list of names" else matrix
        try:
            found = read_matrix(path)
        except InputError as error:
            assert f"pattern_format={name}" in str(error)
            found, refused = read_matrix(path, name), refused + 1
        np.testing.assert_allclose(found, expected, rtol=1e-14, err_msg=repr(path.read_bytes()))
    assert refused <= 40


RING = [[0, 5, 0], [0, 0, 7], [9, 0, 0]]
HPCC = "3\n0 1 3 100 5 2\n1 2 3 100 7 2\n2 0 3 100 9 2\n"


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (HPCC + "2 1 3 100 9 2\n\nFirst line: # of flows\n", "1 more are left out"),
        ("3\n0 1 3 5 2.0 9.5\n1 2 3 7 2.0 9.5\n2 0 3 9 2.0 9.5\n", "column 4"),
        ("DEMANDS 3\nlabel src dest bw\nd0 0 1 5\nd1 1 2 7\nd2 2 0 9\n", "list of bw"),
        ("src_port,src_ip,dst_ip,dst_port,packets,bytes\n"
         "80,a,b,1,1,5\n80,b,c,1,1,7\n80,c,a,1,1,9\n", "from src_ip to dst_ip"),
        ("src,dst\n" + "0,1\n" * 5 + "1,2\n" * 7 + "2,0\n" * 9, "list of lines"),
        ("src;dst;rate\n0;1;2,5\n0;1;2,5\nsrc;dst;rate\n1;2;7\n2;0;9\n", "list of rate"),
        ("src,dst,rate,note\n0,1,5,new\n1,2,7,\n2,0,9\n", "list of rate"),
        ("Traffic, week 12\nh10 h11 7\nh9 h10 5\nh11 h9 9\n".replace("Traffic,", "#"), "h11"),
        ("Input output matrix\n0 5 0\n0 0 7\n9 0 0\n", None),
        ("# from source to destination\n0 5 0\n0 0 7\n9 0 0\n", "a table"),
        ("src a b c\ndst\na 0 0 9\nb 5 0 0\nc 0 7 0\n", "transposed"),
        (",b,c,a0\na0,5,0,0\nb,0,7,0\n" + "c,0,0,9\n", None),
        ("time,a,b,c,d,e,f,g,h,i\n" + "2004-03-01 00:05,0,5,0,0,0,7,9,0,0\n" * 2, "its time"),
        ("np.array([[0, 5, 0],\n  [0, 0, 7],  # b\n  [9, 0, 0],\n], dtype=np.int64)", "brackets"),
        ("Nodes 3\nConnections 3\nTriggers 1\n0->1 id 1 start 0 size 5 send_done_trigger 1\n"
         "1->2 trigger 1 size 7\n2->0 size 9\ntrigger id 1 oneshot\n", "htsim"),
    ],
    ids=lambda value: ascii(value)[:24],
)  # fmt: skip
def test_variations_of_the_forms(saved, content, note):
    if note is None:
        with pytest.raises(InputError, match=r"two forms|same order"):
            read_matrix(saved(content))
    else:
        demand = read_demand(saved(content))
        assert demand.matrix.tolist() == RING and note in demand.summary


def test_a_file_that_fits_two_forms_is_refused_with_both(saved):
    path = saved("0 5 0.02\n3 5 0.01\n6 2 0.04\n")
    with pytest.raises(InputError, match=r"table reads .* 3 ports.*list reads .* 7 ports"):
        read_matrix(path)
    assert read_matrix(path, "table").tolist() == np.loadtxt(path).tolist()
    assert read_matrix(path, "list").tolist() == SAMPLES["flow_table_3.txt"][0].tolist()
    assert "pattern_format=list" in read_demand(saved("1,2,3\n4,5,6\n7,8,9")).summary


def test_options_choose_a_lists_columns(saved):
    path = saved("a,b,up,down\n7000,8000,5,1\n8000,9000,7,1\n9000,7000,9,1\n")
    demand = read_demand(path, "list:source=a:destination=2:amount=up:ports=names")
    assert demand.matrix.tolist() == RING and demand.names == ("7000", "8000", "9000")


LAUGHS = '<?xml version="1.0"?><!DOCTYPE n [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]><n>&b;</n>'
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def npz(**arrays):
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("src,dst,rate\n0,99999999999,5\n", "the limit is 1024 ports"),
        ("src,dst,rate\n" + "".join(f"a,b{k},1\n" for k in range(1024)), "the limit is 1024"),
        (BANNER + "999999 999999 1\n1 1 1\n", "the limit is 1024 ports"),
        ("Nodes 8192\nConnections 1\n0->1 size 5\n", "the limit is 1024 ports"),
        ("3000 1\n1 0 1 2 1 3:5.0\n", "the limit is 1024 ports"),
        (LAUGHS, "entities"),
        (LAUGHS.encode("utf-16"), "entities"),
        ("<network><demands>", "not well-formed"),
        (as_xml(np.eye(2)).replace('<node id="n1"/>', ""), "demand 2: 'n1' is not among"),
        ("src,dst,rate\n0,1,5\n1,2,\n", "line 3: the cell is empty"),
        ("src,dst,rate\n0,1,5\n1,2,-7\n", "line 3: -7 is negative"),
        ("src,dst,rate\n0,1,5\n1,2.5,7\n", "line 3: '2.5' is not a port's number"),
        ("src,dst,rate\n0,1,5\n1,2,7\nTotal,,12\n", "'Total' is not a port"),
        ("src,dst,rate\na,b,5\nB,a,7\n", "'B' is 'b' elsewhere"),
        ("src,dst,rate\n0,1,5\n1,2,5\n2,1,0,5\n", "line 4 has 4 cells"),
        ("src,dst,rate\n0,1,0,5\n1,2,0,25\n", "decimal marks"),
        ("src dst rate start\n0 1 5 0\n1 2 5 0\n2 7 0\n", "line 4 has 3 cells"),
        ("src,dst,rate\n0,1,50%\n1,2,25\n", "line 3: put % on all"),
        ("src,dst,bytes_up,bytes_down\n0,1,5,6\n", "amount=bytes_up reads"),
        ("src,dst,rate\n0,1,1e308\n0,1,1e308\n", "add up beyond"),
        ("src,dst,rate\nKöln,b,5\n".encode() + "b,Köln,7\n".encode("cp1252"), "mixed encodings"),
        ("b,a,port\n5,0,a\n0,7,b\n", "column 3 holds the rows' labels"),
        ("src,dst,rate\n", "no entries"),
        ("17,3,1,0.5\n4,0,1,0.25\n9,1,3,0.125\n" * 4, "source=2:destination=3:amount=4 reads"),
        (BANNER + "3 3 2\n1 2 5\n", "promises 2 entries, and 1 follow"),
        (BANNER + "3 3 1\n1 2 1,5\n", "line 3: should hold 3 plain numbers"),
        (BANNER + "3 3 1\n0 2 5\n", "count from 1"),
        (BANNER + "3 4 1\n1 2 5\n", "not square"),
        (BANNER + "3 3 1\n1 2 -5\n", "negative"),
        ("8 8 1\n1 8 0.6\n", "two forms"),
        ("Nodes 4\nConnections 2\n0->1 size 5\n", "promises 2 connections"),
        ("Nodes 4\n0->4 size 5\n", "line 2: there is no port 4"),
        ("0->1 size 5\n1->0 size 0\n", "line 2 has no size"),
        (HPCC.replace("3", "4", 1), "promises 4 flows"),
        ("4 1\n1 0 2 2 1 3:5.0\n", "line 2: should hold"),
        ("4 2\n1 0 1 2 1 3:5.0\n", "promises 2 coflows"),
        ("[[0, 1], [1, 0]", "cut short"),
        ("[[0, 1, ..., 2], [1, 0, ..., 2]]", "'...' is not a finite number"),
        ("0 7 2 1\n1 0 2 2\n5 3 0 1\n", "not square: 3 x 4"),
        (",1,2\n0,5,6\n1,7,8\n", "pattern_format=pivot"),
        (npz(a=np.eye(2), b=np.eye(2)), "2 arrays (a, b)"),
        (gzip.compress(b"0 1\n1 0\n", mtime=0)[:-9], "damaged gzip"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_damaged_and_oversized_files_are_refused(saved, content, message):
    with pytest.raises(InputError) as caught:
        read_matrix(saved(content))
    assert message in str(caught.value)


def test_a_banner_is_never_overruled():
    with pytest.raises(InputError, match="its form is matrix_market"):
        read_matrix(ROOT / "tests/inputs/two_entries.mtx", "table")


def test_a_long_list_equals_its_sums(saved):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.integers(128, size=(150_000, 3)), columns=["src", "dst", "bytes"])
    expected = frame.pivot_table("bytes", "src", "dst", "sum", fill_value=0)
    np.testing.assert_array_equal(read_matrix(saved(frame.to_csv())), expected)


def test_sparse_matrices_and_pandas_tables():
    pairs = pd.DataFrame({"src": list("abc"), "dst": list("bca"), "bytes": [5, 7, 9]})
    pivot = pairs.pivot(index="src", columns="dst", values="bytes")
    grouped, table = pairs.groupby(["src", "dst"]).bytes.sum(), pivot.fillna(0)
    for given in (pairs, grouped, table, table.T, table[list("cab")]):
        demand = read_demand(given)
        assert demand.matrix.tolist() == RING and demand.names == ("a", "b", "c")
    for given in (scipy.sparse.csr_array(RING), pd.DataFrame(RING, columns=[1, 2, 3])):
        assert read_demand(given).matrix.tolist() == RING
    with pytest.raises(InputError, match="fillna"):
        read_demand(pivot)
    with pytest.raises(InputError, match="2 to 1024 ports"):
        read_demand(scipy.sparse.coo_array((10**6, 10**6)))
