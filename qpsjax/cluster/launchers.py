"""The arguments of `jax.distributed.initialize`, from the flags or from Slurm or Open MPI."""

import importlib.util
import ipaddress
import os
import re
import zlib
from typing import Any

from qpsjax import values
from qpsjax.errors import InputError

_SLURM_STEP = ("JOB_ID", "STEP_NODELIST", "NTASKS", "PROCID", "LOCALID")
_PORTS = range(61440, 65536)  # above those that Linux hands out by itself


def _bind_address(host: str, port: str) -> str:
    """Where the coordinator listens.

    A host may take its own name for loopback, as Debian does, so a name stands for all addresses.
    """
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        host = host if host == "localhost" else "[::]"
    return f"{host}:{port}"


def explicit_arguments(address: str | None, count: int | None, index: int | None) -> dict[str, Any]:
    """The arguments for process `index` of `count`, whose coordinator is at HOST:PORT."""
    parts = re.fullmatch(r"(.+):(\d{1,5})", address or "")
    if not parts or int(parts[2]) not in range(1, 65536) or not count or index is None:
        raise InputError("coordinator: give it as HOST:PORT, with processes and process_id")
    return {
        "coordinator_address": address,
        "num_processes": count,
        "process_id": values.whole("process_id", index, 0, count - 1),
        "coordinator_bind_address": _bind_address(*parts.groups()),
        "cluster_detection_method": "deactivate",
    }


def _open_mpi_arguments(address: str | None) -> dict[str, Any]:
    count, index, on_this_host = (
        int(os.getenv(f"OMPI_COMM_WORLD_{name}", 0)) for name in ("SIZE", "RANK", "LOCAL_SIZE")
    )
    if not address and on_this_host == count and (job := os.getenv("PMIX_NAMESPACE")):
        address = f"127.0.0.1:{_PORTS[zlib.crc32(job.encode()) % len(_PORTS)]}"
    if address:
        return explicit_arguments(address, count, index)
    if "OMPI_MCA_orte_hnp_uri" in os.environ:
        return {"cluster_detection_method": "ompi"}
    if importlib.util.find_spec("mpi4py"):
        return {"cluster_detection_method": "mpi4py"}
    raise InputError(
        "distributed: Open MPI 5 does not say where rank 0 is; add coordinator with that host "
        "and a free port, or install mpi4py"
    )


def detected_arguments(address: str | None) -> dict[str, Any]:
    """The arguments for a process that Open MPI or Slurm has started.

    They always name the launcher: left to itself, JAX also asks cloud metadata servers.
    """
    address = address or os.getenv("JAX_COORDINATOR_ADDRESS")
    if "OMPI_COMM_WORLD_RANK" in os.environ:  # inside a Slurm job too
        return _open_mpi_arguments(address)
    if all(f"SLURM_{name}" in os.environ for name in _SLURM_STEP):
        if address:
            count, index = int(os.environ["SLURM_NTASKS"]), int(os.environ["SLURM_PROCID"])
            return explicit_arguments(address, count, index)
        return {"cluster_detection_method": "slurm"}
    if "SLURM_JOB_ID" in os.environ:
        raise InputError("distributed: this is a Slurm job, but no step; put srun before qpsjax")
    raise InputError("distributed: no Slurm or Open MPI job here; use coordinator instead")
