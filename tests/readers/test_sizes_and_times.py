import logging
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from qpsjax import InputError
from qpsjax.settings.declared import TrafficSettings
from qpsjax.settings.sizes import sizes_of
from qpsjax.settings.traces import TraceFile
from qpsjax.settings.workloads import workloads
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("text", "packet_bytes"),
    [
        ("1 0\n1 0.5\n3 1\n", None),
        ("1 1 0.50\n3 1 1.0", None),
        ("# web\nsize,cdf\n1,50\n3,100\n", None),
        ("sep=;\nGröße;Anteil\n1;0,5\n3;1\n", None),
        ("1\t50%\r\n3\t100%\r\n", None),
        ("1.75\n1 0.5\n3 0.9999999\n", None),
        ("0 0\n1000 50\n3000 100\n", 1000),
    ],
)
def test_a_distribution_as_people_publish_it(text, packet_bytes, saved, caplog):
    with caplog.at_level(logging.INFO, "qpsjax"):
        (sizes,) = sizes_of(saved(text), packet_bytes)
    np.testing.assert_allclose(sizes.chances, [0, 0.5, 0.25, 0.25], atol=1e-6)
    (line,) = caplog.messages
    assert "sizes of 1 to 3 packets, with a mean of 1.75" in line


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no numbers"),
        ("1 0.5\n3 0.9\n", "line 2: the shares end at 0.9"),
        ("1 0.5\n3 0.4\n9 1\n", "line 2: the share falls from 0.5 to 0.4"),
        ("5 0.5\n3 1\n", "line 2: the size falls"),
        ("0.5 1\n1 100\n", "line 2: the sizes end at 1"),
        ("1 0.5\n2 1 0.7\n3 1\n", "line 2 has 3 cells"),
        ("1,\n3,0.5\n9,1\n", "line 1 has 1 cells"),
        ("x1 0.5\n3 1\n", "line 1: 'x1' is not a number"),
        ("1 nan\n3 1\n", "line 1: 'nan' is not a finite number"),
        ("-1 0.5\n3 1\n", "line 1: -1 is negative"),
        ("1 0.5\n30000000 1\n", "line 2: a message of 30,000,000 packets.*packet_bytes"),
    ],
)
def test_a_bad_distribution_is_refused_with_its_line(text, words, saved):
    with pytest.raises(InputError, match=f"traffic.dat: {words}"):
        sizes_of(saved(text), None)


def test_each_distribution_has_a_label_of_its_own(tmp_path):
    paths = [tmp_path / "a/cdf", tmp_path / "b/cdf", tmp_path / "websearch"]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.write_text("2 1")
    labels = [one.label for one in sizes_of([*paths, "WebSearch", 7, "7"], None)]
    assert labels == [*map(str, paths[:2]), "./websearch", "websearch", "7"]
    assert sizes_of(1501, 1500)[0].label == "2"
    assert [one.mean for one in sizes_of("2:6:2", None)] == [2, 4, 6]


@mock.patch.object(TraceFile, "why_not_slots", "")  # Whole units of time serve as slots here.
def messages_in(pattern, **settings):
    (workload,) = workloads(TrafficSettings(arrivals="trace", pattern=pattern, **settings))
    trace = workload.at(1).trace
    return np.column_stack([trace.starts, trace.inputs, trace.outputs, trace.sizes]).tolist()


WANTED = [[0, 0, 1, 1], [2, 2, 1, 7], [2, 1, 0, 2]]


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("time,src,dst,bytes\n0.9,0,1,1500\n2,2,1,9001\n2.5,1,0,3000\n", {}),
        ("src dst packets end start\n0 1 1 9 0\n2 1 7 9 2\n1 0 2 9 2\n", {}),
        ("t;from;to;size_kb\n0;0;1;0,5\n2;2;1;7\n2;1;0;1,5\n", {"packet_bytes": 1000}),
        ("0 0 1 1\n2 2 1 7\n2 1 0 2\n", {"pattern_format": "list:time=1"}),
        ("0 1 64 0\n2 1 448 2\n1 0 100 2\n", {"pattern_format": "list:time=4", "packet_bytes": 64}),
        ("3\n0 1 3 100 1500 0.5\n2 1 3 100 10000 2.0\n1 0 3 100 1501 2.1\n", {}),
        ("Nodes 3\n0->1 start 0 size 9\n2->1 id 2 start 2 size 9500\n1->0 size 3000 start 2\n", {}),
        ("3 3\n1 0 1 0 1 1:1\n2 2 1 2 1 1:7\n3 2 1 1 1 0:2\n", {"packet_bytes": 2**20}),
        (
            '[{"ts":0,"src":0,"dst":1,"size":1},{"ts":2,"src":2,"dst":1,"size":7},{"ts":2,"src":1,"dst":0,"size":2}]',
            {},
        ),
    ],
)
def test_each_form_that_has_times(text, settings, saved):
    assert messages_in(saved(text), **settings) == WANTED


def test_a_line_without_an_amount_is_one_packet():
    found = messages_in(ROOT / "tests/inputs/src_dst_time.txt", pattern_format="list:time=3")
    assert [(start, size) for start, _, _, size in found] == [(k, 1) for k in range(1, 13)]


def test_a_coflow_has_a_message_for_each_mapper_and_reducer(saved):
    found = messages_in(saved("4 1\n1 5 2 0 1 2 2:4 3:2\n"), packet_bytes=2**19)
    assert found == [[5, 0, 2, 4], [5, 0, 3, 2], [5, 1, 2, 4], [5, 1, 3, 2]]


def test_a_pandas_table_may_have_dates_or_its_times_as_index():
    table = pd.DataFrame(WANTED, columns=["time", "src", "dst", "packets"])
    dated = table.assign(
        time=pd.Timestamp("2024-05-17 23:59:59") + pd.to_timedelta(table.time, "s")
    )
    assert (
        messages_in(table) == messages_in(dated) == messages_in(table.set_index("time")) == WANTED
    )


def test_lines_out_of_order_are_sorted_with_a_note(saved, caplog):
    text = "time,src,dst,packets\n2.5,2,1,7\n2.1,1,0,2\n0,0,1,0\n"
    assert messages_in(saved(text)) == WANTED
    assert "line 3 starts before line 2, so the lines are sorted" in caplog.text
    assert "line 4 has the size 0" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# flows\nsrc,dst,bytes\n0,1,5\n", "line 2: no heading names a time.*arrivals messages"),
        ("0 1\n2 0\n", "from line 1 on it is a table.*has no times"),
        ("time,src,dst\n1,0,1\n,1,0\n", "line 3 has no time"),
        ("time,src,dst\n1,0,1\n-2,1,0\n", "line 3: -2 is negative"),
        ("time,src,dst\n2024-01-01,0,1\n5,1,0\n", "line 3: '5' is no date"),
        ("0->1 start 0 size 9\n1->0 trigger 1 size 9\n", "line 2 has no time"),
        ("0->1 start 0\n", "line 1 has no size"),
        (
            "time,src,dst,bytes\n0,0,1,4e9\n",
            "line 2: a message of 2,666,667 packets.*raise packet_bytes",
        ),
        (
            "time,cycle,src,dst\n0,1,0,1\n",
            "'time' or 'cycle'.*list:time=time reads.*list:time=cycle reads",
        ),
    ],
)
def test_a_file_that_cannot_be_replayed_is_refused_with_its_line(text, words, saved):
    with pytest.raises(InputError, match=words):
        messages_in(saved(text))


def test_a_refusal_offers_the_column_that_rises(saved):
    lines = "".join(f"{k % 3} {(k + 1) % 3} {900 - 70 * (k % 4)} {7 * k}\n" for k in range(20))
    with pytest.raises(InputError, match="pattern_format=list:time=4 reads a list of column 3"):
        messages_in(saved(lines))
