"""Everything about one run, drawn from its seed."""

import math
import random
from dataclasses import dataclass

import numpy as np

from dsrnode.data.load import dataset_from_arrays
from dsrnode.data.share import Share
from dsrnode.data.split import split
from dsrnode.faults.plan import Fault
from dsrnode.methods.registry import METHODS
from dsrnode.problems.job import Job
from dsrnode.topology import Topology, parse_topology, time_varying
from tests.campaign.changes import DataChange, EmptiedState, changed_share

ROWS, COLUMNS, NONZEROS = 14, 20, 2
# The papers' other methods need a hundred times the messages, so they are drawn less often.
WEIGHTS = {"auto": 24, "diht": 8}
ITERATIONS = 150  # for those others; reaching the limit is a true statement too
# What `auto` is asked for. All but the first are several solves, which a checkpoint keeps.
SERIES = {"single": 14, "path": 3, "cv": 2, "sides": 2}


@dataclass
class Scenario:
    seed: int
    shorthand: str
    topology: Topology
    partition: str
    job: Job
    shares: list[Share]  # at the start
    faults: tuple[Fault, ...]
    changes: tuple[DataChange, ...]  # in the order of time
    emptied: tuple[EmptiedState, ...]
    jitter_s: float
    ending: str  # heals, lasts (a crash or a split is for good) or hurries (a short timeout)

    def __str__(self):
        faults = "".join(f"\n  {fault}" for fault in (*self.faults, *self.changes, *self.emptied))
        return f"{self.shorthand} {self.partition} {self.job.to_options()} {self.ending}{faults}"


def draw(seed):
    chance = random.Random(seed)
    (method,) = chance.choices(METHODS, [WEIGHTS.get(method.name, 1) for method in METHODS])
    size = chance.randint(2, 6 if method.name in WEIGHTS else 4)
    shapes = ("path:{}", "ring:{}", "star:{}", "complete:{}", "er:{}:0.6", "ba:{}")
    shorthand = chance.choice(shapes).format(size)
    topology = parse_topology(shorthand, seed)
    links = chance.choice(("fixed", "varying", "one-way")) if method.follows_schedules else "fixed"
    if links == "varying":
        topology = time_varying(topology, 2, seed)
    elif links == "one-way":
        shorthand, topology = f"one-way:{size}", _one_way(chance, topology.names)
    (series,) = chance.choices([*SERIES], SERIES.values()) if method.name == "auto" else ["single"]

    generator = np.random.default_rng(seed)
    matrix = generator.standard_normal((ROWS, COLUMNS)) / math.sqrt(ROWS)
    measurements = matrix @ _signal(generator)
    problem = "lasso" if series in ("path", "cv") else chance.choice(method.problems)
    options = {"method": method.name, "problem": problem, "timeout": 3000, "wait": 100}
    options |= {
        "lasso": {"lambda": 0.1 * float(np.abs(matrix.T @ measurements).max())},
        "bpdn": {"sigma": 0.1 * float(np.linalg.norm(measurements))},
        "ksparse": {"sparsity": NONZEROS},
    }.get(problem, {})
    if series in ("path", "cv"):
        # With rows split, two steps lie too far apart to share their rounds, and with eight the
        # folds' Gram matrices take the place of their paths.
        options["path"] = chance.choice((2, 4, 8))
    if series == "cv":
        options["cv"] = 2
    if series == "sides":
        measurements = np.column_stack([measurements, matrix @ _signal(generator)])
    shares = split(dataset_from_arrays(matrix, measurements), method.partition, size)
    if method.name not in WEIGHTS:
        options |= {"max_iterations": ITERATIONS, "tolerance": 1e-4}
    if method.can_be_masked and size >= 3 and seed % 2:
        options["masked"] = True
    if method.name == "auto" and problem == "lasso" and series != "sides" and seed % 3 == 1:
        options |= {"loss": "huber", "delta": float(np.median(np.abs(measurements)))}
    if "order" in method.options:
        options["order"] = chance.choice(("cyclic", "random"))

    faults = [draw_fault(chance, topology) for _ in range(chance.randint(1, 5))]
    (ending,) = chance.choices(("heals", "lasts", "hurries"), (15, 4, 1))
    if ending == "lasts":
        lasting = draw_fault(chance, topology, chance.choice(("crash", "partition", "cut")))
        faults.append(Fault(lasting.kind, lasting.start_s, math.inf, lasting.nodes, lasting.link))
        options |= {"allow_missing": chance.randint(0, size - 1), "wait": 40}
    elif ending == "hurries":
        options |= {"timeout": _spread(chance, 0.01, 10)}
    crashes = [fault for fault in faults if fault.kind == "crash" and fault.end_s < math.inf]
    latest = dict(zip(topology.names, shares, strict=True))
    count = chance.choice((0, 0, 0, 0, 1, 2) if series == "single" else (0, 1, 1, 2))
    return Scenario(
        seed=seed,
        shorthand=shorthand,
        topology=topology,
        partition=method.partition,
        job=Job.from_options(options),
        shares=shares,
        faults=tuple(faults),
        changes=tuple(_data_changes(chance, generator, latest, crashes, count)),
        emptied=tuple(
            EmptiedState(name, (crash.start_s + crash.end_s) / 2)
            for crash in crashes
            for name in crash.nodes
            if chance.random() < 0.25
        ),
        jitter_s=chance.choice((0, 0.003)),
        ending=ending,
    )


def _signal(generator):
    signal = np.zeros(COLUMNS)
    signal[generator.choice(COLUMNS, NONZEROS, replace=False)] = generator.uniform(1, 2, NONZEROS)
    return signal


def _one_way(chance, names):
    """A ring in random order, and perhaps one more arc."""
    order = chance.sample(names, len(names))
    arcs = [*zip(order, [*order[1:], order[0]], strict=True)]
    arcs += [tuple(chance.sample(names, 2))] * chance.randint(0, 1)
    return Topology(names, phases=[arcs])


def _data_changes(chance, generator, latest, crashes, count):
    moments = []
    for _ in range(count):
        if crashes and chance.random() < 0.5:  # between two lives
            crash = chance.choice(crashes)
            moments.append((chance.uniform(crash.start_s, crash.end_s), chance.choice(crash.nodes)))
        else:
            moments.append((_spread(chance, 0.01, 0.5), chance.choice([*latest])))
    free_at_s = 0.0  # one operator makes them all, one after another
    for wanted_at_s, name in sorted(moments):
        # With columns split, all nodes would have to change their rows or b together.
        by_rows = ("measurements", "row") if latest[name].partition == "rows" else ()
        kind = chance.choice(("column", "matrix", *by_rows))
        latest[name] = changed_share(latest[name], kind, generator)
        at_s = max(wanted_at_s, free_at_s)
        half_written_s = _spread(chance, 0.01, 5) if chance.random() < 0.3 else 0.0
        free_at_s = at_s + half_written_s + 1e-6
        yield DataChange(name, at_s, half_written_s, chance.random() < 0.5, kind, latest[name])


def _spread(chance, least, most):
    return math.exp(chance.uniform(math.log(least), math.log(most)))


def draw_fault(chance, topology, kind=None):
    kind = kind or chance.choice(
        ("loss", "duplicate", "reorder", "delay", "cut", "partition", "pause", "crash", "crash")
    )
    # An undisturbed job takes about a tenth of a second, and a link is given up after ten.
    start_s = _spread(chance, 0.001, 0.5) if chance.random() < 0.8 else chance.uniform(0, 15)
    when = (
        start_s,
        start_s + _spread(chance, 0.01, 2)
        if chance.random() < 0.5
        else start_s + chance.uniform(2, 25),
    )
    names = topology.names
    if kind == "cut":
        return Fault(kind, *when, link=chance.choice(topology.links))
    if kind in ("partition", "pause", "crash"):
        count = chance.randint(1, len(names) - (kind != "crash")) if chance.random() < 0.4 else 1
        return Fault(kind, *when, nodes=tuple(chance.sample(names, count)))
    probability = chance.uniform(0.02, 0.4 if kind == "loss" else 0.9)
    return Fault(kind, *when, probability=probability, seconds=_spread(chance, 0.001, 1))
