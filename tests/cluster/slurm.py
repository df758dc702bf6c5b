"""A Slurm cluster of one node, which runs `job.sh` into its time limit and then to its end.

`test_slurm.py` starts this as the first process of new namespaces, in the job's directory. So the
daemons reach nothing but their own loopback, and the kernel ends them all when this process ends.
"""

import os
import socket
import subprocess
import time
from pathlib import Path

SECONDS = 900  # only a failure takes so long
CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthType=auth/none
CredType=cred/none
MpiDefault=none
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/linear
StateSaveLocation={here}/state
SlurmdSpoolDir={here}/spool
SlurmctldPidFile={here}/slurmctld.pid
SlurmdPidFile={here}/slurmd.pid
# A busy machine is not a broken node.
SlurmdTimeout=0
MessageTimeout=100
BatchStartTimeout=600
UnkillableStepTimeout=600
SlurmdParameters=config_overrides
NodeName=localhost CPUs=2
PartitionName=all Nodes=localhost Default=YES
"""


def run(command):
    return subprocess.check_output(command.split(), text=True).strip()


def start_daemons():
    assert os.getpid() == 1 and [name for _, name in socket.if_nameindex()] == ["lo"]
    socket.sethostname("localhost")
    run("ip link set lo up")
    # Slurm asks for addresses in a way that finds none on a host that has only 127.0.0.1.
    run("ip address add 127.0.0.2/8 dev lo")
    Path("slurm.conf").write_text(CONFIGURATION.format(here=Path.cwd()))
    os.environ["SLURM_CONF"] = str(Path.cwd() / "slurm.conf")
    for directory in ("state", "spool"):
        Path(directory).mkdir()
    return [subprocess.Popen([daemon, "-D"]) for daemon in ("slurmctld", "slurmd")]


def main():
    deadline, daemons = time.monotonic() + SECONDS, start_daemons()

    def wait_until(is_reached):
        while not is_reached():
            assert time.monotonic() < deadline and all(d.poll() is None for d in daemons)
            time.sleep(1)

    def node_is_idle():
        asked = subprocess.run(["sinfo", "--noheader", "--format=%T"], capture_output=True)
        return asked.stdout.strip() == b"idle"

    wait_until(node_is_idle)
    job = run("sbatch --parsable --output=job.log --open-mode=append job.sh")

    def state():
        found = run(f"squeue --noheader --states=all --format=%T --jobs={job}")
        assert found not in ("FAILED", "TIMEOUT", "NODE_FAIL", "CANCELLED"), found
        return found

    wait_until(lambda: state() == "COMPLETED" or len(list(Path().glob("slots-0-*"))) == 2)
    # Slurm looks every 30 seconds for jobs that will be due their signal by its next look.
    run(f"scontrol update JobId={job} EndTime=now+145")
    wait_until(lambda: state() in ("PENDING", "COMPLETED"))
    time.sleep(2)  # a node refuses a job in the second in which it has ended it
    # A requeued job would wait for two minutes.
    run(f"scontrol update JobId={job} TimeLimit=4:00:00 StartTime=now")
    wait_until(lambda: state() == "COMPLETED")
    print(run(f"scontrol show job {job}"))


if __name__ == "__main__":
    main()
