"""What mpirun or srun has given this process: its rank, and its part of the host. Free of numpy."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from dsrnode.cluster.threads import usable_cores
from dsrnode.errors import InputError

_SLURM = ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "")
# The variables for the rank, the count of ranks, and their count on this host.
# mpirun comes first: in a Slurm allocation, its ranks also inherit Slurm's variables.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS"),
    _SLURM,
)


@dataclass(frozen=True)
class Rank:
    number: int
    count: int
    count_here: int | None  # on this host, if the launcher says


def find_rank(environment: Mapping[str, str]) -> Rank:
    return _launch(environment)[0]


def threads_of_rank(environment: Mapping[str, str]) -> int:
    """An even part of the launch's cores on this host, within those that the rank is bound to."""
    rank, variable = _launch(environment)
    own = usable_cores()
    allotted = _number(environment, "SLURM_CPUS_ON_NODE")
    shared = allotted or max(own, _cores_of_launcher(variable))
    sharers = rank.count_here or (1 if own < shared else rank.count)
    return max(1, min(own, shared // sharers))


def _launch(environment: Mapping[str, str]) -> tuple[Rank, str]:
    """The rank, and the variable that tells it."""
    in_step = [_number(environment, variable) for variable in _SLURM[:2]]
    for variables in _LAUNCHERS:
        number, count, here = (_number(environment, variable) for variable in variables)
        if number is None or count is None or number >= count:
            continue
        if not here and [number, count] == in_step:  # or the step is that of mpirun's own daemons
            here = _tasks_here(environment, count)
        return Rank(number, count, here or None), variables[0]
    raise InputError(
        "no launcher gave this process a rank. Start it as `mpirun -n NODES dsrnode rank DIR`, "
        "or with srun. `dsrnode up DIR` needs no launcher."
    )


def _number(environment: Mapping[str, str], variable: str) -> int | None:
    text = environment.get(variable, "").strip()
    return int(text) if text.isdecimal() else None


def _tasks_here(environment: Mapping[str, str], count: int) -> int | None:
    """Slurm writes the tasks of four hosts as `2(x3),1`."""
    if _number(environment, "SLURM_STEP_NUM_NODES") == 1:
        return count
    host = _number(environment, "SLURM_NODEID")
    if host is None:
        return None
    layout = environment.get("SLURM_STEP_TASKS_PER_NODE", "")
    for tasks, hosts in re.findall(r"(\d+)(?:\(x(\d+)\))?", layout):
        host -= int(hosts or 1)
        if host < 0:
            return int(tasks)
    return None


def _cores_of_launcher(variable: str) -> int:
    """The launcher is the nearest ancestor without a rank: one with a rank is a bound wrapper."""
    if sys.platform != "linux":
        return 0
    pid, entry = os.getppid(), f"\0{variable}=".encode()
    with contextlib.suppress(OSError):  # another user's process is no wrapper of ours
        while entry in b"\0" + Path(f"/proc/{pid}/environ").read_bytes():
            pid = int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[1])
    try:
        return len(os.sched_getaffinity(pid))
    except OSError:
        return 0
