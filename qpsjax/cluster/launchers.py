"""The arguments of `jax.distributed.initialize`, from the flags or from Slurm or Open MPI.

Process 0 is the *coordinator*. It has no authentication, and JAX would have it listen on every
address of its host. Here it listens on one: loopback if all tasks are on one host, and otherwise
the one that its peers use.
"""

import importlib
import importlib.util
import ipaddress
import logging
import os
import re
import socket
import zlib
from typing import Any

from qpsjax import values
from qpsjax.errors import InputError

LOG = logging.getLogger("qpsjax")
_SLURM_STEP = ("JOB_ID", "STEP_NODELIST", "NTASKS", "PROCID", "LOCALID")
_PORTS = range(61440, 65536)  # above those that Linux hands out by itself
_LOOPBACK = "127.0.0.1"
_BIND_ADDRESS = "JAX_COORDINATOR_BIND_ADDRESS"


def _host_and_port(address: str | None) -> tuple[str, int]:
    parts = re.fullmatch(r"\[?(.+?)\]?:(\d{1,5})", address or "")
    if not parts or int(parts[2]) not in range(1, 65536):
        raise InputError(f"coordinator: give it as HOST:PORT; got {address!r}")
    return parts[1], int(parts[2])


def _joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _port_of_job(job: str) -> int:
    return _PORTS[zlib.crc32(job.encode()) % len(_PORTS)]


def _ip_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """A host's address. A client tries all that a name has, so any one will do."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"coordinator: cannot find the host {host!r} ({error})") from None
    return min((ipaddress.ip_address(entry[4][0]) for entry in found), key=lambda ip: ip.version)


def _own_ip_towards(peer: str) -> str:
    """This host's address on the route to another. Connecting a UDP socket sends nothing."""
    target = _ip_of(peer)
    family = socket.AF_INET if target.version == 4 else socket.AF_INET6
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((str(target), _PORTS[0]))
        return probe.getsockname()[0]


def _listening_ip(host: str, remote_peer: str | None) -> str:
    """The address under which the others reach this host, which they know as `host`."""
    own = _ip_of(host)
    if own.is_unspecified:  # Whoever connects to 0.0.0.0 reaches their own host.
        return _LOOPBACK if own.version == 4 else "::1"
    if not own.is_loopback or host in ("localhost", str(own)):
        return str(own)
    # A host may take its own name for loopback, as Debian does.
    if remote_peer:
        return _own_ip_towards(remote_peer)
    LOG.warning(
        "this host takes the name %s for %s, so only its own processes can join. For others, "
        "give coordinator as an address, or set %s",
        *(host, own, _BIND_ADDRESS),
    )
    return str(own)


def _arguments(
    host: str, port: int, count: int, index: int, remote_peer: str | None = None
) -> dict[str, Any]:
    listening = os.getenv(_BIND_ADDRESS)
    if index == 0 and not listening:
        host = _listening_ip(host, remote_peer)
        listening = _joined(host, port)
    return {
        "coordinator_address": _joined(host, port),
        "num_processes": count,
        "process_id": index,
        "coordinator_bind_address": listening,
        # Left to itself, JAX would also ask cloud metadata servers.
        "cluster_detection_method": "deactivate",
    }


def explicit_arguments(address: str | None, count: int | None, index: int | None) -> dict[str, Any]:
    """The arguments for process `index` of `count`, whose coordinator is at HOST:PORT."""
    if not address or not count or index is None:
        raise InputError("coordinator: give it as HOST:PORT, with processes and process_id")
    index = values.whole("process_id", index, 0, count - 1)
    return _arguments(*_host_and_port(address), count, index)


def _first_and_last(nodes: str) -> tuple[str, str]:
    """Of a list in Slurm's notation, such as `gpu[01-04,07],big`."""
    groups = re.findall(r"(?:[^,\[]|\[.*?\])+", nodes)
    first = re.sub(r"\[(\w+).*?\]", r"\1", groups[0])
    last = re.sub(r"\[[^\]]*?(\w+)\]", r"\1", groups[-1])
    return first, last


def _launched(
    host: str, port: int, count: int, index: int, place: int, is_one_host: bool, peer: str | None
) -> dict[str, Any]:
    """The arguments for a launcher's task, which has this `place` among those of its host."""
    if is_one_host and not os.getenv(_BIND_ADDRESS):
        host = _LOOPBACK
    # Tasks get a card each, as in JAX. Under CUDA they are dealt out anew.
    card = {} if os.getenv("JAX_LOCAL_DEVICE_IDS") else {"local_device_ids": [place]}
    return _arguments(host, port, count, index, peer) | card


def _slurm_arguments(address: str | None) -> dict[str, Any]:
    job, nodes, count, index, place = (os.environ[f"SLURM_{name}"] for name in _SLURM_STEP)
    first, last = _first_and_last(nodes)
    host, port = _host_and_port(address) if address else (first, _port_of_job(job))
    return _launched(host, port, int(count), int(index), int(place), first == last, last)


def _open_mpi_arguments(address: str | None) -> dict[str, Any]:
    count, index, on_this_host, place = (
        int(os.getenv(f"OMPI_COMM_WORLD_{name}", 0))
        for name in ("SIZE", "RANK", "LOCAL_SIZE", "LOCAL_RANK")
    )
    # Open MPI 4 names the job and mpirun's host, as in 1531576320.0;tcp://192.0.2.1:34911
    uri = os.getenv("OMPI_MCA_orte_hnp_uri", "")  # noqa: SIM112
    port, remote_peer = _port_of_job(uri or os.getenv("PMIX_NAMESPACE", "")), None
    if address:
        host, port = _host_and_port(address)
    elif on_this_host == count:
        host = socket.gethostname()
    elif launcher := re.search(r"tcp://(.+?)[,:]|tcp6://\[(.+?)[,\]]", uri):
        host = launcher[1] or launcher[2]
    elif importlib.util.find_spec("mpi4py"):
        world = importlib.import_module("mpi4py.MPI").COMM_WORLD
        names = list(dict.fromkeys(world.allgather(socket.gethostname())))
        host, remote_peer = names[0], names[-1]
    else:
        raise InputError(
            "distributed: Open MPI 5 does not say where rank 0 is; add coordinator with that host "
            "and a free port, or install mpi4py"
        )
    return _launched(host, port, count, index, place, on_this_host == count, remote_peer)


def detected_arguments(address: str | None) -> dict[str, Any]:
    """The arguments for a process that Open MPI or Slurm has started."""
    address = address or os.getenv("JAX_COORDINATOR_ADDRESS")
    if "OMPI_COMM_WORLD_RANK" in os.environ:  # inside a Slurm job too
        return _open_mpi_arguments(address)
    if all(f"SLURM_{name}" in os.environ for name in _SLURM_STEP):
        return _slurm_arguments(address)
    if "SLURM_JOB_ID" in os.environ:
        raise InputError("distributed: this is a Slurm job, but no step; put srun before qpsjax")
    raise InputError("distributed: no Slurm or Open MPI job here; use coordinator instead")
