"""Each array that a paper's method sends is refused if it arrives in another shape or kind."""

import msgspec
import networkx as nx
import numpy as np
import pytest

from dsrnode.data.generate import generate
from dsrnode.link.codec import Encodable, MalformedError
from dsrnode.link.messages import Record
from dsrnode.methods.registry import METHODS, find_method
from dsrnode.methods.task import Checkpoint
from tests.support.bench import make_tasks, run_all

A, B, _ = generate("gaussian", rows=9, columns=12, sparsity=2)
NOISY = B + 0.01 * np.cos(np.arange(9))
KSPARSE = {"problem": "ksparse", "sparsity": 2, "tolerance": 0.01}
# Each job runs long enough to send all that its method can.
JOBS = [
    ("rows", {"method": "nesterov", "max_iterations": 3}),
    ("rows", {"method": "dadmm", "max_iterations": 2}),
    ("rows", {"method": "gauss-seidel", "max_iterations": 2}),
    ("rows", {"method": "subgradient", "tolerance": 0.5, "max_iterations": 600}),
    ("rows", {"method": "diht", "selection": "data", **KSPARSE}),
    ("rows", {"method": "diht", "selection": "ta", "max_iterations": 1, **KSPARSE}),
    ("rows", {"method": "diht", "selection": "naive", "max_iterations": 1, **KSPARSE}),
    ("rows", {"method": "cbdiht", "max_iterations": 3, **KSPARSE}),
    ("columns", {"method": "dqa", "max_iterations": 3}),
    ("columns", {"method": "gauss-seidel", "max_iterations": 3}),
    ("columns", {"method": "smbbp", "max_iterations": 20}),
]
DAMAGE = {
    "too long": lambda array: np.concatenate([array, array]),
    "an extra axis": lambda array: array[..., None],
    "complex": lambda array: array.astype(complex),
}


def changed(value, change, place=""):
    """`value`, with `change(place, array)` for each array in it that is not empty."""
    if isinstance(value, np.ndarray):
        return change(place, value) if value.size else value
    if isinstance(value, Record):
        fields = changed(msgspec.structs.asdict(value), change, f"{place}/{type(value).__name__}")
        return type(value)(**fields)
    if isinstance(value, Encodable):
        return changed(value.to_wire(), change, place)
    if isinstance(value, dict):
        return {key: changed(item, change, f"{place}.{key}") for key, item in value.items()}
    if isinstance(value, list):
        return [changed(item, change, f"{place}.{at}") for at, item in enumerate(value)]
    return value


def run(partition, options, change, saved=None):
    """The job on three nodes whose arrays all go through `change`. Gives the first's checkpoint."""
    b = NOISY if "sparsity" in options else B
    tasks, saves = make_tasks(A, b, nx.path_graph(3), partition, **options), [None]
    for task in tasks:
        mailbox = task.network.mailbox
        mailbox.send = lambda peers, channel, value, send=mailbox.send: send(
            peers, channel, changed(value, change)
        )
    tasks[0].host.saved = saved
    tasks[0].host.save = lambda *checkpoint: saves.append(Checkpoint(*checkpoint))
    run_all(find_method(tasks[0].job, partition).load(), tasks)
    return saves[min(1, len(saves) - 1)]


def test_every_method_of_the_papers_is_tried():
    tried = {(partition, options["method"]) for partition, options in JOBS}
    assert tried == {(m.partition, m.name) for m in METHODS if m.module.startswith("papers.")}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(("partition", "options"), JOBS, ids=str)
def test_a_bad_array_is_refused(partition, options, damage):
    checkpoints = {}  # for each place of an array, what a run that sends it starts from
    saved = None

    def note(place, array):
        checkpoints.setdefault(place, saved)
        return array

    saved = run(partition, options, note)
    run(partition, options, note, saved)
    assert len(checkpoints) >= 3

    def is_refused(bad_place):
        def spoil(place, array):
            return DAMAGE[damage](array) if place == bad_place else array

        try:
            run(partition, options, spoil, checkpoints[bad_place])
        except MalformedError:
            return True
        return False

    assert [place for place in checkpoints if not is_refused(place)] == []
