"""No guess is silent: a file gives its matrix, or a refusal whose advice does."""

import json
import os
import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from qpsjax import InputError, read_matrix
from qpsjax.readers.matrix import read_demand
from tests.conftest import ROOT

INPUTS = ROOT / "tests/inputs"
RING = [[0, 5, 0], [0, 0, 7], [9, 0, 0]]


def advice_in(message):
    return [shlex.split(one)[0] for one in re.findall(r"pattern_format=('.*?'|\S+)", str(message))]


def refusal(given, pattern_format=None):
    """Its message, and what each piece of its advice reads."""
    with pytest.raises(InputError) as caught:
        read_matrix(given, pattern_format)
    return str(caught.value), [read_matrix(given, one).tolist() for one in advice_in(caught.value)]


def summed(path, source, destination, amount, **options):
    table = pd.read_csv(path, header=None, **options)
    return table.pivot_table(amount, source, destination, "sum", fill_value=0).to_numpy().tolist()


TIMED = [[0, 4, 0], [0, 0, 4], [4, 0, 0]], [[0, 10, 0], [0, 0, 26], [42, 0, 0]]
REFUSED = {
    "src_dst_time.txt": ("column 3 only rises", [*TIMED]),
    "size_cdf.txt": ("a distribution of sizes", []),
    "id_first.csv": ("the ports", [summed(INPUTS / "id_first.csv", 1, 2, 3)]),
    "cycle_first.txt": ("the ports", [summed(INPUTS / "cycle_first.txt", 1, 2, 3, sep=" ")]),
    "five_per_pair.txt": ("abilene", [[[0, 2, 4], [6, 0, 8], [10, 12, 0]]]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_sample_is_refused_with_just_its_readings(name):
    message, readings = refusal(INPUTS / name)
    assert REFUSED[name][0] in message and readings == REFUSED[name][1]


@pytest.mark.parametrize("name", ["src_dst_time.txt", "id_first.csv", "cycle_first.txt"])
def test_calling_it_a_list_does_not_settle_its_columns(name):
    assert refusal(INPUTS / name, "list")[1] == REFUSED[name][1]


ONCE = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
TWICE = np.multiply(2, ONCE).tolist()
BACKWARDS = np.transpose(RING).tolist()


@pytest.mark.parametrize(
    ("content", "cause", "readings"),
    [
        ("src,dst,latency\n0,1,5\n1,2,7\n2,0,9\n", "'latency' is an amount", [RING, ONCE]),
        ("src,dst,hop_count\n0,1,5\n1,2,7\n2,0,9\n", "'hop_count' is an amount", [RING, ONCE]),
        ("u,v,w\n" + "0,1,2.5\n1,2,3.5\n2,0,4.5\n" * 2, "'w' is", [RING, TWICE]),
        ("a b 5\nb c 7\nc a 9\n", "only rises", [ONCE, RING]),
        ("dst,node,bytes\n" + "0,1,2.5\n1,2,3.5\n2,0,4.5\n" * 2, "the ports", [BACKWARDS]),
        ("src,dst,from,to,mb\n0,1,1,0,5\n1,2,2,1,7\n2,0,0,2,9\n", "several columns", None),
        ("src,src_rack,dst,mb\n0,1,1,5\n1,1,2,7\n2,0,0,9\n", "several columns", None),
        ("src,dst,gb\n7001,7002,5\n7002,7003,7\n7003,7001,9\n", "too large", [RING]),
        (",7002,7003\n7001,5,0\n7002,0,7\n", "too large", [[[0, 5, 0], [0, 0, 7], [0] * 3]]),
        (json.dumps({"km": ONCE, "flows": {"gb": RING}}), "2 members", [ONCE, RING]),
        ('{"name": "ring", "ports": 3}', "a JSON object with no demand", []),
        ('{"num_ports": 3, "num_flows": 9}', "a JSON object with no demand", []),
        ('{"a": {"b": 5, "b": 5}}', "the key 'b' twice", []),
        ('{"fit": {"epochs": 3}}', "may not be ports", [[[0, 0], [3, 0]]]),
        ("a -> b 3 5\nb -> c 1 7\nc -> a 2 9\n" * 3, "the ports", None),
        ("src,dst,arrival_rate\n0,1,5\n1,2,7\n2,0,9\n", "'arrival_rate' is", [RING, ONCE]),
        ('{"a": {"b": 5},\n "b": {"c": 7,}}', "not valid JSON: line 2", []),
        ('{"a": {"b": 5}, "b": {"c": NaN}}', "'NaN' is not a finite", []),
        ('// ring\n{"a": {"b": null}, "b": {"c": 7}}', "'null' is not a finite", []),
        ("[" * 10**5, "", []),
        ("size,cdf\n10,0\n100,55\n900,100\n2000,100\n", "a distribution of sizes", []),
        *((pickle.dumps(RING, protocol), "a Python pickle", []) for protocol in (0, 1, 2, 5)),
    ],
    ids=lambda value: ascii(value)[:24],
)  # fmt: skip
def test_a_refusal_names_the_cause_and_its_advice_reads_the_file(saved, content, cause, readings):
    message, found = refusal(saved(content))
    assert cause in message and (found == readings if readings is not None else found)


@pytest.mark.parametrize(
    "content",
    [
        '{"demand": {"0,1": 5, "1,2": 7, "2,0": 9}, "about": {"year": 2024}}',
        "src,dst,src_bytes\n0,1,5\n1,2,7\n2,0,9\n",
        "Los Angeles -> New York: 7\nBern -> Los Angeles: 5\nNew York -> Bern: 9\n",
    ],
)
def test_what_only_looks_doubtful_is_read(saved, content):
    assert read_matrix(saved(content)).tolist() == RING


def test_ports_of_two_columns_may_be_either_or_both(saved):
    path = saved("src_rack,src_host,dst_rack,dst_host,mb\n0,1,1,0,5\n1,1,0,1,7\n")
    both = np.zeros((4, 4), int)
    both[1, 2], both[3, 1] = 5, 7
    assert refusal(path)[1] == [[[0, 5], [7, 0]], [[0, 0], [5, 7]], both.tolist()]


def test_a_meshs_ports_do_not_depend_on_the_order_of_its_columns():
    table = pd.read_csv(INPUTS / "mesh_xy.csv")
    assert (read_matrix(table[table.columns[::-1]]) == read_matrix(INPUTS / "mesh_xy.csv")).all()


def test_advice_keeps_the_options_given_and_meets_each_doubt(saved):
    records = [{"src": 7000 + i, "dst": 7000 + (i + 1) % 3, "x": 5 + 2 * i} for i in range(3)]
    path = saved(json.dumps({"old": records[:1], "new": records}))
    assert refusal(path, "json:key=new")[1] == [RING, ONCE]


def test_a_pandas_table_gets_the_same_advice():
    table = pd.DataFrame({"src": [0, 1, 2], "dst": [1, 2, 0], "latency": [5, 7, 9]})
    assert refusal(table)[1] == [RING, ONCE]


def test_an_array_that_may_have_lost_a_row_is_not_taken_for_a_series(tmp_path):
    np.save(path := tmp_path / "a.npy", np.arange(72).reshape(8, 9))
    assert refusal(path)[1] == [np.arange(72).reshape(8, 3, 3).mean(axis=0).tolist()]


def test_demands_that_go_one_way_can_be_mirrored():
    path = INPUTS / "one_way_demands.txt"
    (advice,) = advice_in(read_demand(path).summary)
    assert read_matrix(path, advice).tolist() == [[0, 10, 20], [10, 0, 30], [20, 30, 0]]
    assert not advice_in(read_demand(INPUTS / "demands.xml").summary)


def test_a_name_that_the_locale_cannot_spell_is_escaped(spawn):
    strict = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    process = spawn("traffic", INPUTS / "accent_names.csv", env=os.environ | strict)
    assert r"Z\xfcrich" in process.communicate()[0] and process.returncode == 0


def random_flows(rng):
    """With further columns such as traces have. Each port appears, as a list shows no idle one."""
    ports = int(rng.integers(3, 12))
    count = int(rng.integers(ports + 8, 60))
    ends = rng.integers(ports, size=(count, 2))
    ends[:ports, rng.integers(2)] = rng.permutation(ports)
    ends = ends[np.lexsort(ends.T[::-1])] if rng.random() < 0.3 else rng.permutation(ends)
    amounts = [
        rng.integers(1, 10**6, count),
        rng.integers(1, 2 * ports, count),
        rng.exponential(size=count).round(5) + 1e-5,
        np.full(count, 1500),
    ]
    further = {
        "time": rng.integers(0, 9, count).cumsum(),
        "start": rng.exponential(size=count).cumsum().round(6),
        "id": np.arange(count) + rng.integers(2),
        "priority": rng.integers(1000, 4000, count),
        "proto": rng.choice(["tcp", "udp"], count),
        "jitter": rng.exponential(size=count).round(4),
    }
    chosen = rng.choice(list(further), rng.integers(4), replace=False).tolist()
    table = pd.DataFrame({"src": ends[:, 0], "dst": ends[:, 1]} | {k: further[k] for k in chosen})
    has_amount = "priority" in chosen or "jitter" in chosen or rng.random() < 0.7
    table["bytes"] = amounts[rng.integers(len(amounts))] if has_amount else 1
    matrix = np.zeros((ports, ports))
    np.add.at(matrix, tuple(ends.T), table["bytes"])
    order = rng.permutation(table.columns).tolist()
    return table[[name for name in order if has_amount or name != "bytes"]], matrix


def in_order(table):
    """Without their names, only their order can tell the source from the destination."""
    places = sorted(map(table.columns.get_loc, ("src", "dst")))
    names = list(table.columns)
    names[places[0]], names[places[1]] = "src", "dst"
    return table[names]


def bare(table, separator):
    return in_order(table).to_csv(header=False, index=False, sep=separator)


def renamed(table, *names):
    return table.rename(columns=dict(zip(("src", "dst", "bytes"), names, strict=True)))


def by_pair(table):
    return table.assign(bytes=table.get("bytes", 1)).groupby(["src", "dst"]).bytes.sum()


def nested(table):
    return {str(a): row[a].to_dict() for a, row in by_pair(table).groupby("src")}


def on_a_mesh(table):
    """Of one column, so that any count of ports fills it."""
    return renamed(table, "src_x", "dst_x", "bytes").assign(src_y=0, dst_y=0).to_csv(index=False)


def aligned(table):
    rows = [table.columns, *table.astype(str).to_numpy()]
    return "".join("".join(c + "\t" * (3 - len(c) // 8) for c in row) + "\n" for row in rows)


def with_arrows(table):
    return "".join(f"n{a} -> n{b}: {amount}\n" for (a, b), amount in by_pair(table).items())


def as_totem(table):
    one = '<src id="{0}"><dst id="{1}">{2}</dst></src>'
    entries = "".join(one.format(*pair, amount) for pair, amount in by_pair(table).items())
    return f"<TrafficMatrixFile><IntraTM>{entries}</IntraTM></TrafficMatrixFile>"


def with_sizes(table):
    return f"{table[['src', 'dst']].max(axis=None) + 1} {len(table)}\n" + bare(table, " ")


WRITERS = {
    "csv": lambda t: t.to_csv(index=False),
    "csv with its index": lambda t: t.to_csv(),
    "other headings": lambda t: renamed(t, "orig", "dest", "volume").to_csv(sep=";"),
    "an unknown amount": lambda t: renamed(t, "from", "to", "q").to_csv(index=False),
    "unknown ends": lambda t: renamed(in_order(t), "u", "v", "bytes").to_csv(index=False),
    "a comment": lambda t: "# " + t.to_csv(index=False, sep=" "),
    "no header": lambda t: bare(t, ","),
    "no header, spaces": lambda t: bare(t, " "),
    "a line of sizes": with_sizes,
    "a mesh": on_a_mesh,
    "aligned by tabs": aligned,
    "json records": lambda t: t.to_json(orient="records"),
    "json lines": lambda t: t.to_json(orient="records", lines=True),
    "json columns": lambda t: t.to_json(),
    "json split": lambda t: t.to_json(orient="split"),
    "json nested": lambda t: json.dumps({"ports": 3, "demand": nested(t)}),
    "json by pair": lambda t: json.dumps({str(k): v for k, v in by_pair(t).items()}),
    "arrows": with_arrows,
    "totem": as_totem,
}
DOUBTFUL = (
    "an unknown amount",
    "unknown ends",
    "no header",
    "no header, spaces",
    "a line of sizes",
    "arrows",
)


@pytest.mark.parametrize("form", WRITERS)
def test_random_flows_give_their_matrix_or_advice_for_it_and_never_another(saved, form):
    write, leaves_doubt, rng = WRITERS[form], form in DOUBTFUL, np.random.default_rng(0)
    outcomes = []
    for _ in range(80):
        table, matrix = random_flows(rng)
        path = saved(write(table))

        def is_right(pattern_format, path=path, matrix=matrix):
            found = read_matrix(path, pattern_format)
            return found.shape == matrix.shape and np.allclose(found, matrix, rtol=1e-9)

        try:
            assert is_right(None), path.read_text()
            outcomes.append("read")
        except InputError as error:
            assert any(map(is_right, advice_in(error))), error
            outcomes.append("advised")
    assert set(outcomes) == {"read"} or (leaves_doubt and "read" in outcomes)
