"""A list's source, destination, amount and time are settled only if exactly one column fits."""

import pytest

from qpsjax import InputError, read_matrix
from qpsjax.readers.matrix import read_demand
from tests.readers.test_guesses import INPUTS, ONCE, RING, advice_in, refusal


@pytest.mark.parametrize(
    ("name", "matrix", "note"),
    [
        ("nodes_and_ports.csv", [[0, 6000, 3000], [0, 0, 4500], [1500, 0, 0]], "from FromNode"),
        ("log_around.txt", [[0, 3000, 0], [0, 0, 1500], [4500, 0, 0]], "left out: 1 to 2, 7"),
        ("marker_records.json", [[0, 3000, 0], [0, 0, 1500], [0, 0, 0]], "left out: 1, 4"),
    ],
)
def test_what_stands_around_the_entries_is_left_out(name, matrix, note):
    demand = read_demand(INPUTS / name)
    assert demand.matrix.tolist() == matrix and note in demand.summary


def test_an_average_is_no_amount_and_both_totals_are_offered():
    message, readings = refusal(INPUTS / "averages.csv")
    offered = [advice.split("amount=")[1] for advice in advice_in(message)]
    assert offered == ["tot_fwd_pkts", "totlen_fwd_pkts"]
    assert readings[0] == [[0, 10, 0], [0, 0, 200], [4, 0, 0]]
    assert readings[1] == [[0, 12000, 0], [0, 0, 9000], [3000, 0, 0]]


def test_whole_numbers_fit_both_layouts_of_ns3():
    hpcc, dcqcn = refusal(INPUTS / "ns3_packets.txt")[1]
    assert hpcc == [[0, 0, 1], [0, 0, 2], [3, 0, 0]]
    assert dcqcn == [[0, 0, 40000], [0, 0, 25000], [1000, 0, 0]]


@pytest.mark.parametrize("heading", ["bytes_dropped", "queue_size", "avg_pkt_size", "max_rate"])
def test_a_word_inside_a_longer_heading_is_no_evidence(saved, heading):
    assert refusal(saved(f"src,dst,{heading}\n0,1,5\n1,2,7\n2,0,9\n"))[1] == [RING, ONCE]


@pytest.mark.parametrize("hosts", ["client,server", "u,v", "sender,receiver"])
def test_tcp_ports_do_not_hide_hosts_under_other_headings(saved, hosts):
    path = saved(f"{hosts},src_port,dst_port,bytes\na,c,1,2,5\nb,d,1,3,7\n")
    by_hosts = [[0, 0, 5, 0], [0, 0, 0, 7], [0] * 4, [0] * 4]
    try:
        assert read_matrix(path).tolist() == by_hosts
    except InputError:
        assert by_hosts in refusal(path)[1]


def test_labels_are_not_taken_for_hosts(saved):
    text = "src_port,dst_port,bytes,proto,class\n0,1,5,tcp,x\n1,2,7,udp,y\n2,0,9,tcp,y\n"
    assert read_matrix(saved(text)).tolist() == RING


def test_a_long_count_is_a_clock_and_no_amount(saved):
    demand = read_demand(saved("".join(f"0 1 {slot}\n" for slot in range(1, 103))))
    assert demand.matrix.tolist() == [[0, 102], [0, 0]] and "counts up" in demand.summary


def test_an_empty_first_amount_is_reported_as_that_cell():
    message, readings = refusal(INPUTS / "first_amount_empty.csv")
    assert "line 2: the cell is empty, and needs an amount" in message and not readings


@pytest.mark.parametrize("line", [2, 3, 4])
@pytest.mark.parametrize("cell", ["", "x", "NaN", "-1", "5 6"])
def test_under_a_header_a_bad_cell_is_reported_with_its_line(saved, line, cell):
    lines = ["src,dst,bytes", "0,1,5", "1,2,7", "2,0,9"]
    lines[line - 1] = lines[line - 1][:-1] + cell
    message, readings = refusal(saved("\n".join(lines)))
    assert f": line {line}: " in message and not readings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,src,dst,bytes\n2026-03-14,,db,5\n2026-03-15,,web,7\n", "line 2: a port is empty"),
        ("port,a,b,c\na,NaN,1.5,3\nb,0.25,0,7\nc,9,4,0\n", "line 2, column 2: 'NaN'"),
    ],
)
def test_a_file_with_a_header_is_not_tried_as_another_form(saved, text, words):
    message, readings = refusal(saved(text))
    assert words in message and not readings


def test_counts_that_a_file_states_are_checked(saved):
    entries = "src,dst,bytes\n0,1,5\n1,2,7\n2,0,9\n"
    assert not read_demand(saved("# 3 nodes, 3 flows\n" + entries)).notes
    assert "says 8 nodes, and 3 are read" in read_demand(saved("# 8 nodes\n" + entries)).summary
    assert "says 4 flows" in read_demand(saved("# flows: 4\n" + entries)).summary
    assert "says 4 demands, and the file holds 3" in refusal(saved("DEMANDS 4\n" + entries))[0]


def test_names_that_differ_by_a_final_full_stop_get_a_note(saved):
    demand = read_demand(saved("src,dst,bytes\na.org.,b,5\nb,a.org,7\n"))
    assert len(demand.matrix) == 3 and "only by a full stop" in demand.summary


def test_an_option_about_times_gets_a_note_where_none_are_read(saved):
    demand = read_demand(saved("src,dst,bytes,at\n0,1,5,0\n1,0,7,1\n"), "list:time=at")
    assert "times are not replayed" in demand.summary


def test_traffic_shows_the_first_lines_and_the_columns_left_out(cli):
    code, out, _ = cli("traffic", INPUTS / "nodes_and_ports.csv")
    _, header, first, *_, left_out = out.splitlines()
    assert code == 0 and header.split() == ["line", "source", "destination", "amount", "time"]
    assert first.split() == ["2", "h0", "h2", "3000", "bytes", "0.1"]
    assert left_out == "Columns left out: SourcePort, DestinationPort"
    out = cli("traffic", INPUTS / "ns3_seconds.txt", "--line_rate=100Gbps")[1]
    assert [line.split()[-1] for line in out.splitlines()[1:5]] == ["slot", "0", "3325", "8325"]
    out = cli("traffic", INPUTS / "rows_are_dst.csv")[1]
    assert [line.split()[1:] for line in out.splitlines()[3:]] == [list("900"), list("800")]
    assert "would be refused" in cli("traffic", INPUTS / "lengths_of_pkts.csv")[1]
