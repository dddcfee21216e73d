import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode.collectives.diffusion import Diffusion
from dsrnode.link.messages import Message
from tests.support.bench import run_all
from tests.support.schedules import directed, scheduled_tasks


class Factor(Message, frozen=True):
    factor: float


class Word(Message, frozen=True):
    word: str


@st.composite
def schedules(draw):
    """A one-way ring, which connects all, and some more arcs, spread over a few phases."""
    size = draw(st.integers(2, 5))
    arcs = [(node, (node + 1) % size) for node in range(size)]
    pairs = [(a, b) for a in range(size) for b in range(size) if a != b]
    phases = [[] for _ in range(draw(st.integers(1, 3)))]
    for arc in arcs + draw(st.lists(st.sampled_from(pairs), max_size=5)):
        phases[draw(st.integers(0, len(phases) - 1))].append(arc)
    return directed(*phases)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(topology=schedules(), seed=st.integers(0, 99), head_start=st.integers(0, 4))
def test_sums_converge_within_the_stated_imbalance_and_all_nodes_end(topology, seed, head_start):
    size = len(topology.names)
    terms = np.random.default_rng(seed).standard_normal((size, 3))

    async def take_part(task):
        async def respond(question):
            return question.factor * terms[int(task.network.name[1:])]

        diffusion = Diffusion(
            task.network, task.schedule, respond, question_kind=Factor, verdict_kind=Word
        )
        if task.network.is_root:
            await diffusion.ask(Factor(1e6))  # abandoned, and must leave no trace in the next sum
            for _ in range(head_start):
                await diffusion.step()
            await diffusion.ask(Factor(1.0))
            imbalance = np.inf
            while imbalance > 1e-3:
                await diffusion.step()
                sums, imbalance = diffusion.estimate()
                bound = imbalance * abs(terms).sum(axis=0) + 1e-12
                assert (abs(sums - terms.sum(axis=0)) <= bound).all()
            diffusion.verdict = Word("done")
        while diffusion.verdict is None:
            await diffusion.step()
        return await diffusion.close()

    tasks = scheduled_tasks(np.eye(size), np.ones(size), topology, shuffle_seed=seed)
    assert run_all(take_part, tasks) == [Word("done")] * size
