"""What a rank makes of its launcher's variables, and of the cores that it is given."""

import os
import subprocess
import sys

import pytest

from dsrnode.cli import deploying
from dsrnode.cluster.launchers import Rank, find_rank
from dsrnode.errors import InputError
from tests.cluster.networks import refusal


def srun(rank, count, layout, host=0, **more):
    hosts = "1" if layout.isdigit() else "2"
    told = {"PROCID": rank, "STEP_NUM_TASKS": count, "STEP_TASKS_PER_NODE": layout, "NODEID": host}
    return {f"SLURM_{k}": str(v) for k, v in (told | more | {"STEP_NUM_NODES": hosts}).items()}


def pmi(rank, count):
    return {"PMI_RANK": str(rank), "PMI_SIZE": str(count)}


def open_mpi(rank, count, here):
    told = {"RANK": rank, "SIZE": count, "LOCAL_SIZE": here}
    return {f"OMPI_COMM_WORLD_{key}": str(value) for key, value in told.items()}


@pytest.mark.parametrize(
    ("environment", "rank"),
    [
        (srun(2, 4, "4"), Rank(2, 4, 4)),
        (srun(5, 10, "3,2(x3),1", host=2), Rank(5, 10, 2)),
        (srun(9, 10, "3,2(x3),1", host=4), Rank(9, 10, 1)),
        (srun(2, 4, "unheard of"), Rank(2, 4, None)),
        (srun(2, 4, "4") | pmi(2, 4), Rank(2, 4, 4)),  # --mpi=pmi2
        (srun(2, 4, "2(x2)", host=1) | pmi(2, 4), Rank(2, 4, 2)),
        (srun(0, 2, "1(x2)") | pmi(0, 8), Rank(0, 8, None)),  # the step of mpirun's daemons
        (srun(0, 2, "1(x2)") | open_mpi(7, 9, 5), Rank(7, 9, 5)),
        (pmi(1, 6) | {"MPI_LOCALNRANKS": "3"}, Rank(1, 6, 3)),
    ],
)
def test_each_launcher_is_understood(environment, rank):
    assert find_rank(environment) == rank


def test_a_batch_script_without_srun_has_no_rank():
    with pytest.raises(InputError, match="no launcher"):
        find_rank({"SLURM_PROCID": "0", "SLURM_NTASKS": "4"})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process's cores")
@pytest.mark.parametrize(
    ("environment", "own", "launcher", "threads"),
    [
        (srun(3, 16, "1(x16)", host=3, CPUS_ON_NODE=32), 32, 128, 32),  # -N16 -n16 -c32
        (srun(0, 4, "4", CPUS_ON_NODE=32), 8, 128, 8),  # each bound to its own
        (srun(0, 4, "4", CPUS_ON_NODE=8), 8, 128, 2),  # all confined to the same
        (srun(0, 4, "4", CPUS_ON_NODE=8), 128, 128, 2),  # not confined at all
        (open_mpi(0, 4, 4), 8, 32, 8),  # --map-by slot:PE=8
        (open_mpi(0, 4, 4), 16, 32, 8),  # two on each socket
        (open_mpi(0, 4, 4), 32, 32, 8),  # --bind-to none
        (open_mpi(0, 2, 2), 1, 32, 1),  # --bind-to core
        (open_mpi(0, 9, 9), 2, 2, 1),  # --oversubscribe
        (pmi(0, 16), 8, 32, 8),
        (pmi(0, 16), 32, 32, 2),
    ],
)
def test_a_rank_uses_the_cores_that_are_meant_for_it(
    tmp_path, monkeypatch, environment, own, launcher, threads
):
    limits = []
    monkeypatch.setattr(deploying, "limit_threads", limits.append)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(launcher if pid else own))
    monkeypatch.setattr(os, "environ", environment)
    assert "holds no" in refusal("rank", tmp_path)
    assert limits == [threads]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process's cores")
def test_a_script_between_the_launcher_and_the_rank_is_not_taken_for_the_launcher():
    code = (
        "import os\n"
        "from dsrnode.cluster.launchers import threads_of_rank\n"
        f"os.sched_getaffinity = lambda pid: range(32 if pid == {os.getpid()} else 8)\n"
        "print(threads_of_rank(os.environ))\n"
    )
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c", code]
    assert subprocess.check_output(command, env=os.environ | open_mpi(0, 4, 4)) == b"8\n"
