"""Amounts and times carry their units, and times stay exact until they become slots."""

import math
from fractions import Fraction

import numpy as np
import pytest

import qpsjax
from qpsjax import InputError
from qpsjax.model.trace import Trace
from qpsjax.readers.matrix import read_demand
from qpsjax.readers.text.input_file import Request
from qpsjax.settings.declared import TrafficSettings
from qpsjax.settings.patterns import patterns
from qpsjax.settings.sizes import sizes_of
from tests.readers.test_guesses import INPUTS, advice_in


def trace_of(path, load=None, stored=(), **settings):
    (pattern,) = patterns(TrafficSettings(arrivals="trace", pattern=path, **settings), {}, stored)
    return pattern.recorded.at(load)


def records_of(path, pattern_format=None):
    return read_demand(path, pattern_format, Request(is_trace=True)).records


def exact(times):
    return [Fraction(int(ticks), times.ticks_per_unit) for ticks in times.ticks]


def with_times(*times, heading="time"):
    return f"{heading};src;dst;bytes\n" + "".join(f"{time};0;1;1500\n" for time in times)


def offers(path, **settings):
    with pytest.raises(InputError) as caught:
        trace_of(path, **settings)
    return advice_in(caught.value)


def test_packet_bytes_settles_a_heading_that_has_two_meanings():
    path = INPUTS / "lengths_of_pkts.csv"
    assert trace_of(path, packet_bytes=1500).sizes.tolist() == [2, 3, 1]
    found = [trace_of(path, pattern_format=offer).sizes.tolist() for offer in offers(path)]
    assert found == [[2, 3, 1], [3000, 4500, 1500]]


def test_dcqcn_counts_packets():
    assert trace_of(INPUTS / "ns3_packets_frac.txt", load=0.5).sizes.tolist() == [40000, 25000]


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("epoch_ns.csv", {"packet_bytes": 1500}, "packet_bytes: .* counts packets"),
        ("units_in_cells.csv", {"pattern_format": "list:unit=KB"}, "units of their own"),
        ("units_in_cells.csv", {"pattern_format": "list:time_unit=s"}, "units of their own"),
        ("epoch_ns.csv", {"pattern_format": "list:dates=dmy"}, "is no date"),
        ("counted_flows.txt", {"pattern_format": "ns3:layout=x"}, "layout"),
        ("ns3_seconds.txt", {"line_rate": 100}, "not a rate"),
        ("ns3_seconds.txt", {"line_rate": "100GB"}, "not a rate"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(name, settings, words):
    with pytest.raises(InputError, match=words):
        trace_of(INPUTS / name, **settings)


@pytest.mark.parametrize("rate", ["100Gbps", "100G", "100 Gbit/s", "12.5GB/s", 1e11])
def test_a_line_rate_turns_seconds_into_slots(rate):
    trace = trace_of(INPUTS / "ns3_seconds.txt", line_rate=rate)
    assert trace.starts.tolist() == [0, 3325, 8325]


def test_a_slow_line_rate_survives_a_second_check():
    settings = TrafficSettings(line_rate="64kbps")
    assert TrafficSettings(**vars(settings)).line_rate == 64_000


def test_a_line_rate_needs_the_unit_of_the_times(saved):
    path = saved(with_times(0, 24))
    assert [offer.split("=")[1] for offer in offers(path, line_rate="1G")][:3] == ["s", "ms", "us"]
    in_us = {"pattern_format": "list:time_unit=us", "line_rate": "1G"}
    assert trace_of(path, **in_us).starts.tolist() == [0, 2]
    assert trace_of(path, **in_us, packet_bytes=500).starts.tolist() == [0, 6]
    assert trace_of(saved(with_times(0, 24, heading="time (us)")), line_rate="1G").starts[1] == 2


@pytest.mark.parametrize("name", ["ns3_seconds.txt", "eight_messages.csv"])
def test_real_times_are_never_taken_for_slots(name):
    with pytest.raises(InputError, match=r"no slots; give --load .* --line_rate"):
        qpsjax.estimate("rotor", arrivals="trace", pattern=INPUTS / name)


def test_an_epoch_does_not_round_the_times():
    assert trace_of(INPUTS / "epoch_ns.csv", load=0.08).starts.tolist() == [0, 2, 4, 7, 25]


def random_times(rng, kind):
    seconds = rng.exponential(size=30).cumsum()
    return {
        "short": lambda: [f"{time:.{rng.integers(10)}f}" for time in seconds],
        "floats": lambda: list(map(repr, (seconds * 1e-5).tolist())),
        "exponents": lambda: [f"{time * 1e4:.3e}" for time in seconds],
        "epoch": lambda: [f"17676000{time:012.9f}" for time in seconds],
        "whole": lambda: [str(2**63 - 10**8 + int(time * 1e6)) for time in seconds],
        "beyond 64 bits": lambda: [str(2**63 - 10**7 + int(time * 1e6)) for time in seconds],
    }[kind]()


@pytest.mark.parametrize(
    "kind", ["short", "floats", "exponents", "epoch", "whole", "beyond 64 bits"]
)
def test_times_and_their_slots_equal_those_of_fractions(saved, kind):
    for seed in range(10):
        typed = random_times(np.random.default_rng(seed), kind)
        path, times = saved(with_times(*typed).replace(";", ",")), list(map(Fraction, typed))
        assert exact(records_of(path).times) == times
        first, slots = min(times), 30 / Fraction("0.0123457")
        wanted = [math.floor((time - first) / (max(times) - first) * slots) for time in times]
        assert trace_of(path, load=0.0123457).starts.tolist() == sorted(wanted)


def test_a_directory_keeps_the_slots_that_floats_gave_it(saved):
    path = saved(with_times("0.1", "0.3", "0.5"))
    trace = trace_of(path, load=0.75)
    by_floats = np.floor((np.array([0.1, 0.3, 0.5]) - 0.1) * (3 / 0.75) / (0.5 - 0.1))
    assert (trace.starts.tolist(), by_floats.tolist()) == ([0, 2, 4], [0, 1, 4])
    stored = Trace(2, by_floats, trace.inputs, trace.outputs, trace.sizes, trace.lines)
    assert trace_of(path, 0.75, [stored.digest]).starts.tolist() == [0, 1, 4]
    assert trace_of(path, 0.75, ["another trace's"]).starts.tolist() == [0, 2, 4]


def test_cells_may_have_units_of_their_own():
    records = records_of(INPUTS / "units_in_cells.csv")
    assert (records.amounts.tolist(), records.unit.name) == ([3000, 1500, 500000], "bytes")
    assert (exact(records.times), records.times.unit.name) == ([2, 2.5, 1000], "us")


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("size_kb", "3"), ("size (KiB)", "2.9"), ("size_bits", "24000"), ("size,unit", "0.003,MB")],
)
def test_a_heading_or_a_column_may_give_the_unit(saved, heading, cells):
    assert trace_of(saved(f"time,src,dst,{heading}\n0,0,1,{cells}\n")).sizes.tolist() == [2]


def test_a_day_may_come_first():
    assert exact(records_of(INPUTS / "day_first.csv", "list:amount=Length").times) == [0, 3, 86400]


@pytest.mark.parametrize(
    "dates",
    [
        ("14.03.2026 23:59:59", "02.04.2026 00:00:01"),
        ("3/14/2026 11:59:59 PM", "4/2/2026 12:00:01 AM"),
        ("2026/03/14 23:59:59", "2026/04/02 00:00:01"),
        ("14 Mar 2026 23:59:59", "2 Apr 2026 0:00:01"),
        ("March 14, 2026 23:59:59", "April 2, 2026 00:00:01"),
        ("2026-03-14 23:59:59.25", "2026-04-02T00:00:01.250"),
        ("2026-03-14T23:59:59Z", "2026-04-02T02:00:01+02:00"),
    ],
    ids=lambda dates: dates[0],
)
def test_dates_as_spreadsheets_save_them(saved, dates):
    assert exact(records_of(saved(with_times(*dates))).times) == [0, 18 * 86400 + 2]


def test_a_day_and_a_month_that_could_be_swapped_are_refused_with_both(saved):
    path = saved(with_times("03/04/2026", "03/05/2026"))
    found = {offer: exact(records_of(path, offer).times)[1] for offer in offers(path)}
    assert found == {"list:dates=dmy": 30 * 86400, "list:dates=mdy": 86400}


def test_a_date_that_does_not_exist_is_reported_with_its_line(saved):
    with pytest.raises(InputError, match="line 3: '2026-02-30' is no date"):
        records_of(saved(with_times("2026-02-27 10:00:00", "2026-02-30 10:00:00")))


def test_a_stated_mean_chooses_between_steps_and_slopes(saved):
    (sizes,) = sizes_of(INPUTS / "stepped_sizes.txt", None)
    assert sizes.mean == pytest.approx(64.9)
    assert np.flatnonzero(sizes.chances).tolist() == [1, 44, 100, 300]
    assert sizes_of(saved("3\n1 0\n20 0.5\n30 1\n"), None)[0].mean == 18.25  # a count
    with pytest.raises(InputError, match="line 1 gives the mean as 80"):
        sizes_of(saved("80\n1 0.5\n44 0.6\n100 0.9\n300 1\n"), None)


def test_the_headings_of_a_distribution_give_its_unit_and_its_columns(saved):
    (in_bytes,) = sizes_of(INPUTS / "byte_sizes.txt", None)
    (by_flag,) = sizes_of(saved("200 0.5\n15000 0.9\n300000 1\n"), 1500)
    assert in_bytes.largest == 200 and in_bytes.mean == by_flag.mean
    (share_first,) = sizes_of(INPUTS / "share_first.csv", None)
    assert share_first.chances.cumsum()[[1, 10, 500]] == pytest.approx([0.5, 0.9, 1])


def test_ports_may_exceed_the_highest_of_a_list_or_a_trace():
    found = patterns(TrafficSettings(pattern=INPUTS / "log_around.txt", ports="3,8"), {})
    np.testing.assert_array_equal(found[1].matrix, np.pad(found[0].matrix, (0, 5)))
    trace = {"arrivals": "trace", "pattern": INPUTS / "eight_messages.csv", "load": 0.8}
    row = qpsjax.estimate("rotor", **trace, ports=9)
    assert (row.ports, row.status) == (9, "replayed")
    for name, ports in (("log_around.txt", 2), ("rows_are_dst.csv", 8)):
        with pytest.raises(InputError, match="has 3 ports"):
            patterns(TrafficSettings(pattern=INPUTS / name, ports=ports), {})
