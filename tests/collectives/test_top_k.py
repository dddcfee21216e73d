import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dsrnode.collectives.top_k import TOP, Search, Tally
from tests.support.bench import make_networks, run_all

FIGURE_1 = np.array(
    [
        [21, 14, 11, 13, 2, 4, 10, 6, 12, 1],
        [28, 3, 26, 45, 20, 10, 1, 13, 18, 22],
        [2, 5, 30, 14, 6, 15, 27, 1, 29, 7],
    ],
    float,
)


def search_all(vectors, k, selection, known=None, seed=0):
    """(result, tally) of each node, on a random tree."""

    async def search(network):
        tally = Tally()
        search = Search(network, vectors[network.tree.index], k, tally)
        if known is not None:
            search.know(*known)
        return await search.run(selection), tally

    graph = nx.random_labeled_tree(len(vectors), seed=seed)
    return run_all(search, make_networks(graph, shuffle_seed=seed))


def test_figure_1_of_the_paper():
    steps = []

    async def search(network):
        tally = Tally()
        search = Search(network, FIGURE_1[network.tree.index], 2, tally)
        broadcast = network.broadcast

        async def watched(reply, *kinds):
            if network.is_root:
                steps.append((reply.indices.tolist(), search.threshold))
            return await broadcast(reply, *kinds)

        network.broadcast = watched
        return await search.threshold_pass(TOP), tally

    for found, tally in run_all(search, make_networks(nx.path_graph(3))):
        assert {int(at) + 1: found[at] for at in np.flatnonzero(found)} == {4: 72, 3: 67}
        assert tally.sums == 5
    assert [entry + 1 for (entry,), _ in steps[:-1]] == [1, 4, 3, 2, 10]
    assert [threshold for _, threshold in steps[1:]] == [np.inf, np.inf, 96, 89, 66]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("selection", ["data", "ta", "naive"])
def test_figure_1_by_magnitude(selection, sign):
    for found, _ in search_all(sign * FIGURE_1, 2, selection):
        assert found.tolist() == [0, 0, sign * 67, sign * 72, 0, 0, 0, 0, 0, 0]


# Small whole numbers sum exactly, and give many ties, zeros and cancellations.
shapes = st.tuples(st.integers(1, 5), st.integers(1, 14))
small_vectors = st.one_of(
    arrays(float, shapes, elements=st.integers(-3, 3), fill=st.just(0)),
    arrays(float, shapes, elements=st.integers(-50, 50), fill=st.nothing()),
)


@settings(derandomize=True, deadline=None, max_examples=70)
@given(vectors=small_vectors, k=st.integers(0, 6), known=st.integers(0, 3), seed=st.integers(0, 9))
def test_the_true_top_k_is_found(vectors, k, known, seed):
    sums = vectors.sum(axis=0)
    index = np.arange(len(sums))[:known]
    sums[index] = np.random.default_rng(seed).integers(-9, 10, len(index))
    largest = sorted(abs(sums[sums != 0]), reverse=True)[:k]
    for selection in ("data", "ta", "naive"):
        (found, tally), *others = search_all(vectors, k, selection, (index, sums[index]), seed)
        kept = np.flatnonzero(found)
        assert np.array_equal(found[kept], sums[kept])
        assert sorted(abs(found[kept]), reverse=True) == largest
        assert all(np.array_equal(other, found) and count == tally for other, count in others)


@pytest.mark.parametrize(("selection", "signs"), [("data", [1, -1, 1]), ("ta", [1, 1, 1])])
def test_entries_that_stand_out_need_few_sums(selection, signs):
    vectors = 0.01 * np.random.default_rng(0).standard_normal((4, 500))
    vectors[:, [7, 99, 300]] += signs
    found, tally = search_all(vectors, 3, selection)[0]
    assert np.flatnonzero(found).tolist() == [7, 99, 300]
    assert tally.sums < 25


def test_a_search_through_long_lists_takes_few_sweeps():
    vectors = np.random.default_rng(0).standard_normal((3, 6000))
    found, tally = search_all(vectors, 500, "data")[0]
    assert set(np.flatnonzero(found)) == set(np.argsort(abs(vectors.sum(axis=0)))[-500:])
    assert tally.sums > 3000
    assert tally.batches < 120


def test_data_counts_each_sum_and_each_repeated_request():
    vectors = np.tile([5.0, 1.0, 0.0], (4, 1))
    _, tally = search_all(vectors, 1, "data")[0]
    # Two thresholds; then the entry that all four nodes name, and two thresholds again.
    assert tally == Tally(sums=5, repeats=3, batches=2)


@pytest.mark.parametrize("selection", ["data", "ta"])
def test_zeros_are_not_searched_through(selection):
    vectors = np.zeros((3, 400))
    vectors[1, 17] = -2
    found, tally = search_all(vectors, 5, selection)[0]
    assert np.array_equal(found, vectors[1])
    assert tally.sums < 15


@pytest.mark.parametrize("selection", ["data", "ta", "naive"])
def test_overflow_is_not_hidden(selection):
    vectors = np.array([[1, np.inf, 2], [1, -np.inf, 2]])
    with np.errstate(invalid="ignore"):
        found, _ = search_all(vectors, 1, selection)[0]
    assert np.isnan(found[1])
