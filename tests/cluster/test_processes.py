"""Jobs of two real processes, on loopback."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import qpsjax
from qpsjax.results import tables
from tests.helpers import numbers
from tests.storage.test_resuming import FLAGS, SETTINGS, interrupt, rows_of
from tests.sweeps.test_drains import SPREAD_OUT
from tests.sweeps.test_traces import TABLE

COMMAND = ("run", *FLAGS, "--format=json")


@pytest.fixture
def job(spawn):
    """`job(index, *flags)` starts one of two processes."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def start(index, *flags, command=COMMAND, **options):
        joining = (f"--coordinator=127.0.0.1:{port}", "--processes=2", f"--process_id={index}")
        return spawn(*command, *joining, *flags, **options)

    start.port = port
    return start


def ends(pair):
    errors = [process.communicate(timeout=120)[1] for process in pair]
    assert not any("Traceback" in text or "Check failed" in text for text in errors), errors
    return [process.returncode for process in pair], errors


@pytest.mark.slow
def test_unequal_hosts_resume_and_each_checkpoints_its_own_share(job, tmp_path):
    settings = {"load": 0.6, "min_slots": 100_000}
    interrupt(1, **settings, out=tmp_path)
    flags = ("--load=0.6", "--min_slots=100000", f"--out={tmp_path}", "--checkpoint_seconds=0")
    pair = [job(index, *flags, f"--devices={2 - index}") for index in (0, 1)]
    while not list(tmp_path.glob("checkpoints/[!.]*.*.npz")):
        assert pair[0].poll() is None, ends(pair)
        time.sleep(0.005)
    pair[1].send_signal(signal.SIGTERM)
    codes, errors = ends(pair)
    assert all(codes) and codes[1] == 143 and "on cpu x3" in errors[0]
    parts = sorted(tmp_path.glob("checkpoints/*.*.npz"))
    assert [len(np.load(part)["state.queues"]) for part in parts] == [4, 1]
    resumed, unbroken = (qpsjax.estimate(**SETTINGS, **settings, out=o) for o in (tmp_path, None))
    assert numbers(resumed) == numbers(unbroken)


@pytest.mark.slow
def test_two_processes_drain_as_one_does(job, tmp_path):
    settings = SPREAD_OUT | {"rtol": 0.03}
    command = ["drain", *(f"--{name}={value}" for name, value in settings.items())]
    flags = (f"--out={tmp_path}", "--devices=1")
    assert ends([job(index, *flags, command=command) for index in (0, 1)])[0] == [0, 0]
    assert numbers(qpsjax.load(tmp_path)[0]) == numbers(qpsjax.drain(**settings)[0])


@pytest.mark.slow
def test_two_processes_refine_what_one_stored(job, tmp_path):
    qpsjax.sweep(**SETTINGS, load=[0.4, 0.5], out=tmp_path)
    flags = ("--load=0.4,0.5", "--rtol=0.02", f"--out={tmp_path}", "--devices=1")
    codes, errors = ends([job(index, *flags) for index in (0, 1)])
    assert codes == [0, 0] and "refining" in errors[0]
    afresh = qpsjax.sweep(**SETTINGS | {"rtol": 0.02}, load=[0.4, 0.5])
    assert list(map(numbers, qpsjax.load(tmp_path))) == list(map(numbers, afresh))


@pytest.mark.slow
def test_two_processes_replay_a_trace_as_one_does(job, spawn, tmp_path):
    TABLE.to_csv(path := tmp_path / "trace.csv", index=False)
    flags = ["run", "--arrivals=trace", f"--pattern={path}", "--scheduler=pim,rotor", "--devices=1"]
    flags += [f"--out={tmp_path}/out", f"--coordinator=127.0.0.1:{job.port}", "--processes=2"]
    assert ends([spawn(*flags, f"--process_id={index}") for index in (0, 1)])[0] == [0, 0]
    alone = qpsjax.sweep("pim,rotor", arrivals="trace", pattern=path)
    for found, wanted in zip(qpsjax.load(tmp_path / "out"), alone, strict=True):
        assert numbers(found) == numbers(wanted)
        np.testing.assert_array_equal(found.messages.completion, wanted.messages.completion)


@pytest.mark.slow
def test_two_processes_measure_under_a_users_arrivals_as_one_does(job):
    settings = {"ports": 4, "load": 0.5, "replicas": 3, "rtol": 0.1}
    settings |= {"arrivals": "validation.own:daily", "measure": "validation.own:decay"}
    command = ("run", "--format=json", *(f"--{name}={value}" for name, value in settings.items()))
    first, second = (job(index, "--devices=1", command=command) for index in (0, 1))
    (found,), alone = rows_of(first), numbers(qpsjax.estimate(**settings))
    assert rows_of(second) is None and found["decay_high"] and found.items() <= alone.items()


FULL_DISK = """
import errno, os, jax.numpy as jnp
def full_disk(descriptor):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
if os.getenv("FULL") == "1":
    os.fsync = full_disk
def mine(key, queues):
    return jnp.arange(len(queues))
"""


@pytest.mark.slow
def test_an_error_on_one_process_ends_all_with_its_cause(job, tmp_path):
    (tmp_path / "disk.py").write_text(FULL_DISK)
    flags = ("--scheduler=disk:mine", "--load=0.1", "--notails", "--devices=1", "--out=out")
    pair = [
        job(index, *flags, "--checkpoint_seconds=0", cwd=tmp_path, env=os.environ | {"FULL": full})
        for index, full in enumerate("01")
    ]
    codes, errors = ends(pair)
    assert codes == [1, 1] and all("No space left" in text for text in errors)


SMALL_CARD = """
import os, jax, jax.numpy as jnp
from qpsjax.lowering import compiler
def autotuned(lowered, order):
    raise jax.errors.JaxRuntimeError("INTERNAL: Autotuning failed: Out of memory")
if os.getenv("SMALL") == "1":
    compiler._compile = autotuned
def mine(key, queues):
    return jnp.arange(len(queues))
"""


def test_if_one_process_runs_out_while_compiling_the_point_ends_on_all(job, tmp_path):
    (tmp_path / "card.py").write_text(SMALL_CARD)
    flags = ("--scheduler=card:mine", "--load=0.1", "--devices=1", "--out=out")
    pair = [job(i, *flags, cwd=tmp_path, env=os.environ | {"SMALL": str(i)}) for i in (0, 1)]
    assert ends(pair)[0] == [0, 0]
    (row,) = tables.read_results(tmp_path / "out", "")
    assert row["status"] == "budget" and "memory" in row["note"]


CACHE_EVENTS = """
import os, jax, jax.numpy as jnp
def note(event, **_):
    if event.endswith(("cache_hits", "cache_misses")):
        os.write(2, f"<{event.rpartition('_')[2]}>".encode())
jax.monitoring.register_event_listener(note)
def mine(key, queues):
    return jnp.arange(len(queues))
"""


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR"])
def test_in_a_second_job_every_process_finds_its_programs(variable, job, tmp_path):
    (tmp_path / "events.py").write_text(CACHE_EVENTS)
    flags = [
        "run",
        "--scheduler=events:mine",
        "--ports=2",
        "--load=0.1",
        "--slots=1",
        "--devices=1",
    ]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": "", variable: str(tmp_path / "cache")}
    environment["JAX_SHARE_BINARY_BETWEEN_HOSTS"] = "true"  # which must not make one wait
    for event in ("<misses>", "<hits>"):
        pair = [job(index, command=flags, cwd=tmp_path, env=environment) for index in (0, 1)]
        codes, errors = ends(pair)
        assert codes == [0, 0]
        assert [re.findall(r"<\w+>", text) for text in errors] == [[event] * 2] * 2


def test_hosts_with_different_files_are_refused(job, tmp_path):
    for index in (0, 1):
        (tmp_path / str(index)).mkdir()
        np.savetxt(tmp_path / f"{index}/m.txt", np.eye(4) + index)
    pair = [job(i, "--pattern=m.txt", "--load=0.5", cwd=tmp_path / str(i)) for i in (0, 1)]
    codes, errors = ends(pair)
    assert codes == [2, 2] and all("differ in matrix for pattern m.txt" in e for e in errors)


GATHERING = """
import sys, jax
from qpsjax.cluster import launchers, peers
jax.distributed.initialize(**launchers.explicit_arguments(sys.argv[1], 2, int(sys.argv[2])))
for size in 1, 2**22, 1:
    assert peers.gathered_bytes(sys.argv[2].encode() * size) == [b"0" * size, b"1" * size]
"""


def test_long_and_short_messages_reach_every_process(job):
    command = [sys.executable, "-c", GATHERING, f"127.0.0.1:{job.port}"]
    pair = [subprocess.Popen([*command, i], stderr=subprocess.PIPE, text=True) for i in "01"]
    assert ends(pair)[0] == [0, 0]


def test_sigterm_ends_a_process_that_waits_for_its_peers(job):
    alone = job(0, "--load=0.5")
    while alone.poll() is None:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", job.port)) == 0:
                alone.send_signal(signal.SIGTERM)
                break
        time.sleep(0.05)
    assert alone.wait(timeout=60) == -signal.SIGTERM


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mpirun"), reason="needs Open MPI")
def test_a_real_mpirun_agrees_with_one_process(cli, tmp_path):
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"]
    launcher += ["-n", "2", sys.executable]
    command = (*COMMAND, "--load=0.6,0.9")
    flags = ("--distributed", "--devices=1", f"--out={tmp_path}")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*launcher, "-m", "qpsjax", *command, *flags], **pipes) as process:
        assert rows_of(process) == list(map(numbers, json.loads(cli(*command)[1])))
    assert {row["device"] for row in tables.read_results(tmp_path, "")} == {"cpu x2"}


@pytest.mark.slow
def test_a_job_listens_on_one_port_of_loopback_and_nowhere_else(job, tmp_path):
    flags = ("--load=0.6", "--min_slots=100000000", f"--out={tmp_path}", "--checkpoint_seconds=0")
    pair = [job(index, *flags, "--devices=1") for index in (0, 1)]
    while not list(tmp_path.glob("checkpoints/[!.]*.*.npz")):
        assert pair[0].poll() is None, ends(pair)
        time.sleep(0.005)
    listening = [
        (connection.laddr.ip.removeprefix("::ffff:"), connection.laddr.port)
        for process in pair
        for connection in psutil.Process(process.pid).net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert listening == [("127.0.0.1", job.port)]
