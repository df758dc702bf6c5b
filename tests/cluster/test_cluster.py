"""What a job finds around it, with mocks for the cluster."""

import errno
import fcntl
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import types

import jax
import pytest
from jaxlib import xla_client

import qpsjax
from qpsjax.cli import job
from qpsjax.cluster import launchers, peers, shares
from qpsjax.engine import devices
from qpsjax.storage import locking

JOB = "slurm/job_7"
VERSION_2 = {
    "membership": f"0::/{JOB}/step_0/task_0\n",
    f"{JOB}/memory.max": str(2**32),
    f"{JOB}/step_0/task_0/memory.max": "max",
    f"{JOB}/step_0/cpu.max": "150000 100000",
    f"{JOB}/cpu.max": "max 100000",
}
VERSION_1 = {
    "membership": f"4:cpu,cpuacct:/{JOB}\n3:memory:/{JOB}/step_0\n",
    f"memory/{JOB}/memory.limit_in_bytes": str(2**32),
    f"memory/{JOB}/step_0/memory.limit_in_bytes": str(2**63 - 4096),
    f"cpu/{JOB}/cpu.cfs_quota_us": "200000",
    f"cpu/{JOB}/cpu.cfs_period_us": "100000",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_the_limits_of_a_nested_cgroup_count(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(shares, "_CGROUP_MOUNT", tmp_path)
    monkeypatch.setattr(shares, "_CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    assert (shares.cores(), shares._cgroup_bytes()) == (2, 2**32) and shares.memory() < 2**32


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM", "OMPI", "PMIX", "CUDA"))]:
        monkeypatch.delenv(name)
    return lambda **variables: [monkeypatch.setenv(k, str(v)) for k, v in variables.items()]


@pytest.mark.parametrize(
    ("cards", "shares_of_each"),
    [
        (["ABCD"], [None]),  # a task per node has the whole node
        (["A", "B"], [None, None]),  # --gpus-per-task=1
        (["ABCD"] * 2, [[0, 2], [1, 3]]),
        (["AB"] * 3, [[0], [1], [0]]),
    ],
)
def test_tasks_on_a_node_deal_out_the_gpus_that_they_all_see(
    cards, shares_of_each, environment, monkeypatch
):
    for index, expected in enumerate(shares_of_each):
        monkeypatch.setattr(shares, "_cards", lambda index=index: list(cards[index]))
        monkeypatch.setattr(peers, "index", lambda index=index: index)
        monkeypatch.setattr(peers, "gathered", lambda own: [[own[0], [None, [*c]]] for c in cards])
        assert shares.gpus().numbers == expected


@pytest.mark.parametrize(
    ("index", "variables", "card", "fraction"),
    [
        (0, {}, "0", 0.375),
        (1, {}, "1", None),
        (2, {}, "0", 0.375),
        (2, {"JAX_CUDA_VISIBLE_DEVICES": "1"}, "0", 0.375),  # which JAX does not read
        (2, {"JAX_LOCAL_DEVICE_IDS": ""}, "0", 0.375),
        (2, {"JAX_LOCAL_DEVICE_IDS": "1"}, None, None),
        (2, {"XLA_CLIENT_MEM_FRACTION": "0.2"}, "0", 0.2),
        (2, {"XLA_PYTHON_CLIENT_MEM_FRACTION": "0.2"}, "0", 0.2),
        (2, {"CUDA_VISIBLE_DEVICES": ""}, "all", None),
    ],
)
def test_three_tasks_divide_two_cards_and_their_memory_unless_the_user_has(
    index, variables, card, fraction, monkeypatch
):
    config = {}
    monkeypatch.setattr(os, "environ", dict(variables))
    monkeypatch.setattr(jax.config, "update", config.__setitem__)
    monkeypatch.setattr(shares, "_cards", lambda: ["A", "B"])
    monkeypatch.setattr(peers, "index", lambda: index)
    monkeypatch.setattr(peers, "gathered", lambda own: [own] * 3)
    job._choose_gpus()
    assert config.get("jax_cuda_visible_devices") == card
    assert xla_client.generate_pjrt_gpu_plugin_options().get("memory_fraction") == fraction
    assert os.environ.keys() - variables.keys() <= {"XLA_CLIENT_MEM_FRACTION"}


def test_one_process_needs_nothing_private_of_jax(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax._src.distributed", None)
    assert runpy.run_path(peers.__file__)["count"]() == 1
    assert (peers.count(), peers.index(), peers.gathered(7)) == (1, 0, [7])
    with pytest.raises(qpsjax.QpsjaxError, match="cannot reach the other processes"):
        peers.failure()


def test_launchers_are_named_and_never_probed(environment):
    with pytest.raises(qpsjax.InputError, match="no Slurm or Open MPI job"):
        launchers.detected_arguments(None)
    environment(SLURM_JOB_ID=7, SLURM_NTASKS=2, SLURM_PROCID=0, SLURM_LOCALID=0)
    with pytest.raises(qpsjax.InputError, match="put srun before"):
        launchers.detected_arguments(None)
    environment(SLURM_STEP_NODELIST="localhost")
    assert launchers.detected_arguments(None)["cluster_detection_method"] == "deactivate"
    environment(OMPI_COMM_WORLD_SIZE=2, OMPI_COMM_WORLD_RANK=1, OMPI_COMM_WORLD_LOCAL_SIZE=2)
    environment(PMIX_NAMESPACE="prterun-host-1@1")  # Open MPI 5
    found = launchers.detected_arguments(None)
    assert found["coordinator_address"].startswith("127.0.0.1:") and found["process_id"] == 1
    environment(OMPI_COMM_WORLD_LOCAL_SIZE=1)
    assert (
        launchers.detected_arguments("localhost:7777")["cluster_detection_method"] == "deactivate"
    )


@pytest.fixture
def names(monkeypatch):
    """Made-up hosts, with addresses that are kept for examples. Nothing is looked up or sent."""
    known = {"gpu01": "192.0.2.1", "debian1": "127.0.1.1", "localhost": "127.0.0.1"}
    routes = {"debian4": "192.0.2.9"}

    def found(host, *_, **__):
        return [(None, None, None, "", (known.get(host, host), 0))]

    monkeypatch.setattr(socket, "getaddrinfo", found)
    monkeypatch.setattr(launchers, "_own_ip_towards", routes.__getitem__)


@pytest.mark.parametrize(
    ("address", "bound"),
    [
        ("gpu01:77", "192.0.2.1:77"),
        ("localhost:77", "127.0.0.1:77"),
        ("debian1:77", "127.0.1.1:77"),
        ("0.0.0.0:77", "127.0.0.1:77"),
        ("[::1]:77", "[::1]:77"),
    ],
)
def test_a_coordinator_listens_on_one_address(address, bound, names, environment):
    assert launchers.explicit_arguments(address, 2, 0)["coordinator_bind_address"] == bound
    environment(JAX_COORDINATOR_BIND_ADDRESS="127.0.0.5:77")
    assert launchers.explicit_arguments(address, 2, 0)["coordinator_bind_address"] == "127.0.0.5:77"


@pytest.mark.parametrize(
    ("nodes", "bound", "reached_as"),
    [
        ("gpu01", "127.0.0.1", "127.0.0.1"),
        ("gpu[01]", "127.0.0.1", "127.0.0.1"),
        ("gpu[01-03,07],big", "192.0.2.1", "gpu01"),
        ("debian[1,3-4]", "192.0.2.9", "debian1"),
    ],
)
def test_under_slurm_it_listens_where_its_peers_call(nodes, bound, reached_as, names, environment):
    environment(SLURM_JOB_ID=7, SLURM_NTASKS=2, SLURM_LOCALID=0, SLURM_STEP_NODELIST=nodes)
    environment(SLURM_PROCID=0)
    host, port = launchers.detected_arguments(None)["coordinator_bind_address"].split(":")
    environment(SLURM_PROCID=1)
    assert launchers.detected_arguments(None)["coordinator_address"] == f"{reached_as}:{port}"
    assert host == bound


@pytest.mark.parametrize(("on_this_host", "bound"), [(2, "127.0.0.1:"), (1, "192.0.2.7:")])
def test_under_open_mpi_4_too(on_this_host, bound, names, environment):
    environment(OMPI_COMM_WORLD_SIZE=2, OMPI_COMM_WORLD_RANK=0)
    environment(OMPI_COMM_WORLD_LOCAL_SIZE=on_this_host)
    environment(OMPI_MCA_orte_hnp_uri="1531576320.0;tcp://192.0.2.7,198.51.100.7:34911")
    assert launchers.detected_arguments(None)["coordinator_bind_address"].startswith(bound)


def test_the_route_to_loopback_is_loopback():
    assert launchers._own_ip_towards("127.0.0.1") == "127.0.0.1"


HOLDER = """
import errno, fcntl, pathlib, sys, threading
def no_flock(*_): raise OSError(errno.ENOSYS, "no flock")
fcntl.flock = no_flock
from qpsjax.storage import locking
locking._LEASE_SECONDS = 1.5
with locking.locked(pathlib.Path(sys.argv[1]), threading.Event()):
    print(flush=True)
    input()
"""


def test_without_flock_a_lock_holds_but_does_not_outlive_its_job(tmp_path, monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "no flock")

    monkeypatch.setattr(fcntl, "flock", no_flock)
    monkeypatch.setattr(locking, "_LEASE_SECONDS", 1.5)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(qpsjax.InputError, match="another run is using"):
            locking.locked(tmp_path, threading.Event()).__enter__()
        holder.send_signal(signal.SIGKILL)
    with locking.locked(tmp_path, lost := threading.Event()):
        assert not lost.is_set()


def test_a_broken_plugin_is_quoted_and_does_not_stop_the_cpu(monkeypatch):
    config = types.SimpleNamespace(values={"jax_platforms": None})
    config.update = config.values.__setitem__

    def found(platform):
        if config.values["jax_platforms"] != "cpu":
            raise RuntimeError("Unable to initialize backend 'cuda': cuDNN is too old")
        return ["a CPU"]

    monkeypatch.setattr(devices, "jax", types.SimpleNamespace(devices=found, config=config))
    with pytest.raises(qpsjax.InputError, match="cuDNN is too old"):
        devices._devices_of("gpu")
    assert devices._devices_of("cpu") == ["a CPU"]
