"""The batch script of docs/sweeps.md, under a real Slurm."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import qpsjax
from tests.cluster import slurm
from tests.conftest import ROOT
from tests.helpers import numbers

SETTINGS = {"scheduler": "qps-1", "ports": 4, "load": 0.6, "min_slots": 100_000, "rtol": 0.05}
FOR_A_CPU = {
    "--nodes=2 --ntasks-per-node=1 --gpus-per-node=4": "--nodes=1 --ntasks-per-node=2",
    "--platform=gpu": "--platform=cpu --devices=1",
    "--replicas=8192": "--replicas=4",
}
# The command, which notes its progress. At first it waits for Slurm's signal after one chunk, so
# that the run is unfinished then, however fast the machine is.
COMMAND = """
import os, sys, time
from qpsjax.cli.main import main
from qpsjax.cli.terminal import Terminal

restarts, task = os.getenv("SLURM_RESTART_COUNT", "0"), os.environ["SLURM_PROCID"]

def advanced(self, columns, slots):
    with open(f"slots-{restarts}-{task}", "a") as file:
        print(slots, file=file)
    while restarts == "0" and not self.stop_requested:
        time.sleep(0.1)

Terminal.advanced = advanced
sys.exit(main())
"""
NEW_NAMESPACES = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])


def skip_without_slurm():
    needed = ["slurmctld", "slurmd", "sbatch", "ip", "unshare"]
    if missing := [name for name in needed if not shutil.which(name, path=PATH)]:
        pytest.skip(f"needs {', '.join(missing)}")
    if subprocess.run([*NEW_NAMESPACES, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make namespaces")


def write_job(directory):
    (script,) = re.findall(r"(#!/bin/bash\n.*?)```", (ROOT / "docs/sweeps.md").read_text(), re.S)
    for on_gpus, on_a_cpu in FOR_A_CPU.items():
        assert on_gpus in script
        script = script.replace(on_gpus, on_a_cpu)
    (directory / "job.sh").write_text(script)
    (directory / "sweep.flags").write_text("".join(f"--{k}={v}\n" for k, v in SETTINGS.items()))
    (directory / "command.py").write_text(COMMAND)
    (directory / "bin").mkdir()
    (directory / "bin/qpsjax").write_text(f'#!/bin/sh\nexec "{sys.executable}" command.py "$@"\n')
    (directory / "bin/qpsjax").chmod(0o755)


@pytest.mark.slow
def test_a_job_near_its_time_limit_is_requeued_and_resumes(tmp_path_factory):
    skip_without_slurm()
    directory = tmp_path_factory.mktemp("slurm")  # short, for it holds the daemons' sockets
    write_job(directory)
    kept = ["HOME", "PYTHONPATH", "XLA_FLAGS", "JAX_PLATFORMS", "JAX_COMPILATION_CACHE_DIR"]
    environment = {name: os.environ[name] for name in kept if name in os.environ}
    cluster = subprocess.run(
        [*NEW_NAMESPACES, sys.executable, slurm.__file__],
        cwd=directory,
        env=environment | {"PATH": f"{directory / 'bin'}{os.pathsep}{PATH}"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=slurm.SECONDS + 200,
    )
    log = "".join(path.read_text() for path in directory.glob("job.log"))
    assert cluster.returncode == 0, log + cluster.stdout + cluster.stderr
    assert "Restarts=1" in cluster.stdout and log.count("the same command resumes") == 2, log
    for task in (0, 1):
        before, after = ((directory / f"slots-{n}-{task}").read_text().split() for n in (0, 1))
        assert int(after[0]) > int(before[-1])  # a fresh start would repeat the first chunk
    (resumed,) = qpsjax.load(directory / "results")
    assert resumed.device == "cpu x2"
    assert numbers(resumed) == numbers(qpsjax.estimate(**SETTINGS, replicas=4))
