"""Sites agree on who they are and what their data means, and results say what was used."""

import asyncio
import dataclasses
import json
from unittest import mock

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from sklearn.linear_model import Ridge

from dsrnode import InputError
from dsrnode.config.identity import identity_in
from dsrnode.data.load import load_share
from dsrnode.data.source import Source
from dsrnode.node.rollcall.census import MemberChecksums
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result
from dsrnode.results.merge import merge_results
from tests.support.inject import as_method, make_world, outcomes_of, virtually

RANDOM = np.random.default_rng(0)
A, B = RANDOM.standard_normal((200, 4)), RANDOM.standard_normal(200)
LEAST_SQUARES = Job(problem="lasso", lambda_=1e-9, tolerance=1e-9, wait=5)


async def nothing(task):
    pass


def served(topology, partition="rows", edit=lambda shares: None, change=None, down=(), **job):
    """The outcome of a job that is submitted at n0. `change` edits each node's identity."""

    async def main():
        world = make_world(A, B, topology, None, partition, edit)
        for name in down:
            world.crash(name)
        outcome = asyncio.get_running_loop().create_future()
        job_given = dataclasses.replace(LEAST_SQUARES, **job)
        world.nodes["n0"].submit(job_given, outcome.set_result)
        return await outcome

    def identity(*arguments, **keywords):
        original = identity_in(*arguments, **keywords)
        return dataclasses.replace(original, **change(original)) if change else original

    with mock.patch("dsrnode.simulation.world.identity_in", identity):
        return virtually(main())


def from_sources(sources, partition="rows", **job):
    def edit(shares):
        shares[:] = [load_share(source, partition) for source in sources]

    return served(f"path:{len(sources)}", partition, edit, **job)


def refusal(outcome):
    assert isinstance(outcome, InputError), outcome
    return str(outcome)


@pytest.mark.parametrize("size", [3, 140])
def test_two_nodes_with_one_name_are_refused_even_if_every_link_agrees(size):
    last = f"n{size - 1}"

    def change(identity):
        return {"members": (), "name": "n0" if identity.name == last else identity.name}

    # Without the checksum of links, which would show it too: as if the neighbour also said n0.
    def balanced(cls, identity):
        return msgspec.structs.replace(of_node(identity), links=0)

    of_node = MemberChecksums.of_node
    with mock.patch.object(MemberChecksums, "of_node", classmethod(balanced)):
        assert "2 nodes are named n0" in refusal(served(f"path:{size}", change=change))


@pytest.mark.parametrize("holder", ["n0", "n2", "n4"])
def test_a_list_of_members_with_a_wrong_name_is_refused(holder):
    def change(identity):
        far = "n4" if holder == "n0" else "n0"
        wrong = tuple("typo" if name == far else name for name in identity.members)
        return {"members": wrong if identity.name == holder else ()}

    assert f"members at {holder}" in refusal(served("path:5", change=change))


@pytest.mark.parametrize("down", [["n3"], ["n3", "n4"]])
def test_a_size_that_leaves_out_a_listed_neighbour_is_refused(down):
    outcome = served(
        "ring:5", change=lambda _: {"size": 4, "members": ()}, down=down, allow_missing=1
    )
    assert "size is 4" in refusal(outcome) and "n3" in str(outcome)


def test_the_checks_cost_a_sound_network_no_census():
    with mock.patch("dsrnode.node.rollcall.call.take_census") as census:
        outcomes = served("grid:3x3"), served("ring:9", change=lambda _: {"members": ()})
    assert all(result.ok and not result.notes for result in outcomes) and not census.called


@pytest.mark.parametrize(("partition", "size"), [("rows", 4), ("columns", 4), ("rows", 128)])
def test_the_same_share_twice_gets_a_note(partition, size):
    def edit(shares):
        shares[-1] = dataclasses.replace(shares[1], first_column=shares[-1].first_column)

    with as_method(nothing):
        (note,) = served(f"star:{size}", partition, edit).notes
    assert note.startswith(f"n1, n{size - 1} hold identical data, so the same {partition}")


def test_empty_shares_are_not_twins():
    assert served("ring:7", "columns").notes == []


def svmlight_sites(folder, blocks, zero_based, **options):
    sources = []
    for number, (block, labels) in enumerate(blocks):
        path = folder / f"{number}.svm"
        dump_svmlight_file(block, labels, str(path), zero_based=zero_based)
        sources.append(Source(path, **options))
    return sources


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), zero_based=st.booleans())
def test_svmlight_sites_give_the_answer_of_the_pooled_file(tmp_path_factory, seed, zero_based):
    folder, rng = tmp_path_factory.mktemp("sites"), np.random.default_rng(seed)
    blocks = [rng.standard_normal((12, 5)) * (rng.random(5) < 0.5) for _ in range(3)]
    blocks[0][:, 2] = rng.standard_normal(12)
    sources = svmlight_sites(folder, [(block, rng.random(12)) for block in blocks], zero_based)
    pooled = folder / "pooled.svm"
    pooled.write_text("".join(source.matrix.read_text() for source in sources))
    matrix, labels = load_svmlight_file(pooled)
    wanted = Ridge(alpha=1e-12, fit_intercept=False).fit(matrix.toarray(), labels).coef_
    result = from_sources(sources, lambda_=1e-4)
    assert result.ok and result.x == pytest.approx(wanted, abs=1e-3)
    guessed = [block.any() and not (zero_based and block[:, 0].any()) for block in blocks]
    assert any("first_index" in note for note in result.notes) == any(guessed)


def texts(folder, contents, suffix, **options):
    """One source for each text, or for each pair of a text and its own options."""
    sources = []
    for number, content in enumerate(contents):
        text, own = (content, {}) if isinstance(content, str) else content
        path = folder / f"{number}{suffix}"
        path.write_text(text)
        sources.append(Source(**{"table" if suffix == ".csv" else "matrix": path}, **options | own))
    return sources


def test_a_site_that_states_its_numbering_settles_it_for_the_others(tmp_path):
    stated = "6 1:2\n", {"first_index": 0, "feature_count": 4}
    result = from_sources(texts(tmp_path, ["8 2:2\n", stated], ".svm"), lambda_=1e-4)
    assert result.x == pytest.approx([0, 3, 4, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("contents", "said"),
    [
        (["1 0:1\n", ("1 1:2\n", {"first_index": 1}), "1 2:1\n"], "n2 uses no index 0, while n0"),
        (
            [("1 0:1\n", {"feature_count": 2}), "1 2:1\n"],
            "some have 2, but an svmlight file needs 3",
        ),
    ],
)
def test_a_numbering_that_cannot_be_settled_is_refused(tmp_path, contents, said):
    assert said in refusal(from_sources(texts(tmp_path, contents, ".svm")))


def test_a_block_of_columns_owns_up_to_its_guesses(tmp_path):
    known = "1 1:1\n2\n", {"first_index": 1, "feature_count": 2}
    result = from_sources(texts(tmp_path, [known, "1\n2 1:1\n"], ".svm"), "columns", lambda_=1e-4)
    assert result.x == pytest.approx([1, 0, 2], abs=1e-3)
    (note,) = result.notes
    assert "of n1 was taken to start at index 1 and to have a width of 1," in note


TABLE, OTHER = "a,b,y\n1,2,3\n2,1,5\n", "a,b,{}\n4,2,3\n2,7,1\n"


@pytest.mark.parametrize(("name", "notes"), [("Y", 0), ("outcome", 1)])
def test_a_target_of_another_name_gets_a_note(tmp_path, name, notes):
    contents = [TABLE, (OTHER.format(name), {"target": name})]
    result = from_sources(texts(tmp_path, contents, ".csv", target="y"), lambda_=0.1)
    assert result.ok and len(result.notes) == notes
    assert all("'y' at n0; 'outcome' at n1" in note for note in result.notes)


@pytest.mark.parametrize(
    ("own", "other", "said"),
    [
        ({"target": "y", "drop": ["b"]}, {"target": "b"}, "'y' is the target at n0, but a feature"),
        ({"target": "y,b"}, {"target": "b,y"}, "in different orders"),
    ],
)
def test_a_target_that_means_something_else_elsewhere_is_refused(tmp_path, own, other, said):
    contents = [(TABLE, own), (OTHER.format("y"), other)]
    sources = texts(tmp_path, contents, ".csv")
    if "drop" in own:  # so that both have two features
        sources[0].table.write_text("a,b,c,y\n1,2,0,3\n2,1,1,5\n")
    assert said in refusal(from_sources(sources))


def test_blocks_of_columns_that_drop_different_rows_are_refused(tmp_path):
    def outcome(second):
        contents = ["a,y\n?,1\n2,1\n3,0\n", second]
        sources = texts(tmp_path, contents, ".csv", target="y", drop_missing=True)
        return from_sources(sources, "columns", lambda_=0.1)

    assert "which rows have missing values" in refusal(outcome("b,y\n5,1\n?,1\n4,0\n"))
    result = outcome("b,y\n?,1\n5,1\n4,0\n")
    assert (result.rows, result.rows_dropped) == (2, 1)


def test_whoever_submits_sees_every_sites_rows(tmp_path):
    contents = [TABLE, "a,b,y\n?,1,1\n1,,1\n3,3,1\n", "y,b,a\n1,5,2\nNA,1,1\n"]
    sources = texts(tmp_path, contents, ".csv", target="y", drop_missing=True)
    result = from_sources(sources, lambda_=0.1, weights=np.ones(2))
    rows = {name: (own["rows"], own["rows_dropped"]) for name, own in result.per_node.items()}
    assert rows == {"n0": (2, 0), "n1": (1, 2), "n2": (1, 1)}
    assert (result.rows, result.rows_dropped) == (4, 3)
    job = json.loads(result.to_json())["job"]
    assert (job["target"], job["lambda"], job["intercept"]) == ("y", 0.1, False)
    assert job["weights"]["shape"] == [2] and "sigma" not in job


def test_a_large_network_names_the_sites_that_dropped_most():
    def edit(shares):
        for number, share in enumerate(shares):
            provenance = dataclasses.replace(share.provenance, rows_dropped=number)
            shares[number] = dataclasses.replace(share, provenance=provenance)

    with as_method(nothing):
        result = served("ba:100", edit=edit)
    assert (result.rows, result.rows_dropped) == (200, sum(range(100)))
    assert set(result.per_node) == {"n0", *(f"n{number}" for number in range(36, 100))}


def test_rows_count_only_the_sites_that_took_part():
    result = served("ring:4", down=["n2"], allow_missing=1, lambda_=1.0)
    assert result.ok and result.rows == 150 and "n2" not in result.per_node


def test_merging_keeps_the_count_of_the_last_step_and_every_nodes_figures():
    job = Job(problem="lasso", path=3)
    outcomes = outcomes_of(A, B, "path:2", job, "columns")
    counted = {name: dataclasses.replace(outcomes[name], nonzeros=4) for name in sorted(outcomes)}
    merged = merge_results(counted, job, "columns")
    assert merged.nonzeros == 4 < np.count_nonzero(merged.x) and merged.rows == 200
    assert all({"rows", "bytes_sent"} <= own.keys() for own in merged.per_node.values())


def test_a_released_result_has_no_rows():
    result = Result._from_fields({"status": "optimal", "problem": "bp", "method": "auto"})
    assert (result.rows, result.rows_dropped, result.job) == (None, None, {})


def test_a_job_that_ends_without_the_network_says_what_this_node_knows():
    result = served("path:2", down=["n1"])
    assert (result.status, result.rows, result.job["lambda"]) == ("unreachable", None, 1e-9)
    assert result.per_node == {"n0": {"rows": 100, "rows_dropped": 0}}
