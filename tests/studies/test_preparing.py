"""The final check judges the prepared share, so the preparation is tested against pandas."""

import cvxpy
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

import dsrnode
from dsrnode import InputError
from dsrnode.config.policy import PROTECTIVE, Policy
from dsrnode.node.preparing import union
from dsrnode.node.running import runner
from tests.studies.clinics import by_pandas, patients, run

STUDY = {"problem": "lasso", "alpha": 0.05, "intercept": True, "tolerance": 1e-10}
STUDY |= {"categorical": "ward,stage", "impute": "mean"}
TABLES = [patients(rows, seed) for seed, rows in enumerate((40, 50, 60))]
POOLED = pd.concat(TABLES, ignore_index=True)
CRASH = '[[fault]]\nkind = "crash"\nnodes = ["n2"]\nat = 0.25\nduration = 1\n'
PROTECTED = dict.fromkeys(("n0", "n1", "n2"), PROTECTIVE)


@pytest.fixture
def pools(monkeypatch):
    """By site, what the method would be given. The job then ends as bad input."""
    seen, original = {}, runner.pool

    async def pool(network, own):
        seen[network.name] = await original(network, own)
        await network.reduce(runner.checking.LastIterate(0))
        raise InputError("seen")

    monkeypatch.setattr(runner, "pool", pool)
    return seen


def joined(pools, axis=0):
    shares = [pools[name].own.share for name in sorted(pools)]
    return pd.concat(
        [pd.DataFrame(s.matrix.dense(), columns=s.column_names) for s in shares], axis=axis
    )


def assert_same(found, expected):
    assert [*found] == [*expected]
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def simulate(table, **options):
    return dsrnode.simulate(table.drop(columns="score"), table.score, **options)


@pytest.mark.parametrize("masked", [False, True])
def test_sites_agree_whatever_their_order_spelling_and_absent_levels(pools, masked):
    tables = [table.copy() for table in TABLES]
    tables[0] = tables[0][tables[0].ward != "Heart"]
    expected = by_pandas(pd.concat(tables))
    tables[1]["ward"] = " " + tables[1].ward.str.lower()
    tables[2]["stage"] = tables[2].stage.map("{:.2f}".format).replace("nan", "?")
    tables[2] = tables[2].iloc[::1, ::-1].rename(columns={"ward": "WARD"})
    run(tables, **STUDY, masked=masked)
    assert_same(joined(pools), expected)
    assert pools["n1"].job.groups.tolist() == [0, 1, 1, 1, 1, 2, 3, 3, 3, 4]


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_codes_exclusions_weights_and_offsets(pools, partition):
    table = POOLED.assign(id=[f"p{n}" for n in POOLED.index], base=POOLED.age / 100)
    table.loc[:9, "chol"], table.loc[20, "score"], table.loc[30, "days"] = 0, 99, np.nan
    options = {"exclude": "id", "row_weights": "days", "offset": "base", "positive_above": 7}
    options |= {"missing_codes": "chol=0,score=99,ward=skin", "unpenalized": ["AGE", "stage"]}
    with pytest.raises(InputError, match="seen"):
        simulate(table, **STUDY, **options, partition=partition, topology="path:3")
    kept = table.drop(index=[20, 30]).replace({"chol": {0: np.nan}, "ward": {"Skin": None}})
    expected = by_pandas(kept.drop(columns=["id", "days", "base"])).drop(columns="stage=1")
    assert_same(joined(pools, axis=int(partition == "columns")), expected)
    shares = [pools[name].own.share for name in sorted(pools)]
    for field, column in (
        ("row_weights", kept.days),
        ("offsets", kept.base),
        ("measurements", kept.score > 7),
    ):
        vectors = [getattr(share, field) for share in shares]
        for vector in [np.concatenate(vectors)] if partition == "rows" else vectors:
            np.testing.assert_array_equal(vector, column)
    assert pools["n2"].job.weights.tolist() == [0, 1, 1, 1, 1, 0, 0]
    assert (pools["n2"].data.rows, pools["n2"].data.columns) == expected.shape


@pytest.mark.parametrize(
    "options", [{}, {"masked": True}, {"partition": "columns"}], ids=["rows", "masked", "columns"]
)
def test_a_category_enters_whole_as_in_cvxpy(options):
    result, X = simulate(POOLED, **STUDY, **options), by_pandas(POOLED)
    x, c = cvxpy.Variable(X.shape[1]), cvxpy.Variable()
    groups = [slice(0, 1), slice(1, 5), slice(5, 6), slice(6, 9), slice(9, 10)]
    penalty = sum(np.sqrt(g.stop - g.start) * cvxpy.norm(x[g]) for g in groups)
    misfit = cvxpy.sum_squares(X.to_numpy() @ x + c - POOLED.score.to_numpy()) / 2
    best = cvxpy.Problem(cvxpy.Minimize(misfit + 0.05 * len(X) * penalty)).solve(cvxpy.CLARABEL)
    assert (result.status, result.columns) == ("optimal", [*X])
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert result.x[1:5].all()
    assert not result.x[6:9].any()
    assert result.details["preparation"]["filled"] == POOLED.isna().sum()[1:4].to_dict()


@pytest.mark.parametrize("intercept", [True, False])
def test_without_a_penalty_the_coding_has_full_rank(intercept):
    options = STUDY | {"alpha": 0, "intercept": intercept, "impute": None, "drop_incomplete": True}
    result, complete = simulate(POOLED, **options), POOLED.dropna()
    X = by_pandas(complete, drop_first=True)
    if intercept:
        X["one"] = 1.0
    else:
        X.insert(1, "ward=Heart", (complete.ward == "Heart") * 1.0)
    expected, _, rank, _ = np.linalg.lstsq(X, complete.score)
    assert rank == X.shape[1]
    found = [*result.x, result.intercept] if intercept else result.x
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert (result.rows, result.rows_dropped) == (len(complete), len(POOLED) - len(complete))
    assert sum(site["rows"] for site in result.per_node.values()) == len(complete)


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_sparse_columns_without_names_go_by_number(partition):
    random = np.random.default_rng(0)
    A = random.normal(size=(60, 8)) * (random.random((60, 8)) < 0.4)
    A[:, 2], b = random.integers(2, size=60), random.normal(size=60)
    options = {"problem": "lasso", "alpha": 0.01, "intercept": True, "tolerance": 1e-12}
    options |= {"categorical": [2], "exclude": "5", "partition": partition}
    result = dsrnode.simulate(scipy.sparse.csr_array(A), b, **options)
    assert result.columns == ["0", "1", "2=1", "3", "4", "6", "7"]
    expected = Lasso(0.01, tol=1e-14).fit(np.delete(A, 5, axis=1), b)
    np.testing.assert_allclose(result.x, expected.coef_, atol=1e-6)


def with_rare_levels():
    """Only n2 has Plague, twice. It also has a single row of Skin, which the others name."""
    last = TABLES[2].replace({"ward": {"Skin": "Lung"}})
    last.loc[:2, "ward"] = ["Plague", "Plague", "Skin"]
    return [*TABLES[:2], last]


@pytest.mark.parametrize("masked", [True, False])
def test_a_rare_level_is_not_named_and_counts_as_missing(masked):
    tables = with_rare_levels()
    policies = PROTECTED if masked else {"n2": Policy(min_level_rows=3)}
    done = run(tables, policies, **STUDY, masked=masked)
    recipe, lost = done.result.details["preparation"], 2 if masked else 3
    assert recipe["categories"][0]["levels"] == ["Heart", "Lung", "none", "Skin"]
    assert recipe["unnamed"] == {"ward": lost}
    assert recipe["filled"]["ward"] == pd.concat(tables).ward.isna().sum() + lost
    assert any(f"counted as missing: ward ({lost})" in note for note in done.result.notes)
    assert not any(b"Plague" in payload for *_, payload in done.sites._payloads)
    tables = [m.cells for _, m in done.sites.sent_by("n2") if isinstance(m, union.LevelNames)]
    assert len(tables) == (not masked)
    for table in tables:
        assert not {"1 Plague", "1 Skin"} & {*union._read(table)}


@pytest.mark.parametrize("masked", [True, False])
def test_a_word_that_is_a_missing_code_at_no_site_gets_a_note(masked):
    tables = [*TABLES[:2], TABLES[2].astype({"age": object})]
    tables[2].loc[0, "age"] = "unknown"
    codes = "age=unknown,chol=O,chol=0,ward=skin,score=x"
    result = run(tables, **STUDY, missing_codes=codes, masked=masked).result
    assert result.details["preparation"]["unmatched_codes"] == {"chol": ["O"], "score": ["x"]}
    assert any("hold only numbers: chol=O, score=x." in note for note in result.notes)


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_such_a_word_gets_a_note_in_a_job_without_missing_values(partition):
    table = POOLED.dropna().drop(columns="ward")
    options = {"problem": "lasso", "alpha": 0.1, "partition": partition}
    notes = simulate(table, **options, missing_codes="days=O").notes
    assert any("hold only numbers: days=O." in note for note in notes)


def test_a_masked_preparation_takes_two_rounds():
    plain = run(
        [by_pandas(table).assign(score=table.score) for table in TABLES],
        problem="lasso",
        alpha=1e3,
        intercept=True,
        masked=True,
    )
    assert (
        run(TABLES, **STUDY | {"alpha": 1e3, "tolerance": None}, masked=True).result.rounds
        == plain.result.rounds + 2
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"impute": None, "categorical": None}, "has text in column 'ward'"),
        ({"impute": None}, "has missing values in 'ward', 'chol', 'stage'. Add --impute"),
        ({"categorical": "wart"}, "no column 'wart'. Did you mean 'ward'"),
        ({"unpenalized": "score"}, "'score' is the target"),
        ({"exclude": "ward"}, "in both --categorical and --exclude"),
        ({"offset": "age,days"}, "takes one column"),
        ({"missing_codes": "chol"}, "not a column with a value"),
        ({"categorical": "ward,chol"}, "no level with enough rows"),
        ({"weights": np.ones(10)}, "has 5 columns before it is prepared"),
        ({"categorical": None, "exclude": "age,ward,chol,stage,days"}, "no column to fit"),
        (
            {
                "impute": None,
                "drop_incomplete": True,
                "missing_codes": "days=1,days=2,days=3,stage=1",
            },
            "min_rows = 10, and the job would use fewer",
        ),
    ],
    ids=str,
)
def test_refusals_name_their_cause_and_no_cell(options, cause):
    refusal = run(TABLES, PROTECTED, **STUDY | options, masked=True).result
    assert isinstance(refusal, InputError)
    with pytest.raises(InputError, match=cause):
        raise refusal
    assert "Lung" not in str(refusal)


def test_a_rare_level_is_refused_if_the_job_cannot_handle_missing_values():
    tables = [table.dropna() for table in with_rare_levels()]
    refusal = run(tables, PROTECTED, **STUDY | {"impute": None}, masked=True).result
    assert "n2 refuses the job: its [policy] has min_level_rows = 3" in str(refusal)
    assert "Plague" not in str(refusal)


@given(st.lists(st.sets(st.text(min_size=1, max_size=70), max_size=12), min_size=1, max_size=5))
@settings(max_examples=25, derandomize=True, deadline=None)
def test_the_sum_of_the_tables_gives_the_union(sets):
    tables = [
        union._table_of([p for text in each for p in union._pieces(text)], 1000) for each in sets
    ]
    assert union._read(sum(tables)) == sorted(set().union(*sets))


def test_a_crash_changes_nothing(tmp_path):
    calm = simulate(POOLED, **STUDY, masked=True, delay=0.01)
    (faults := tmp_path / "faults.toml").write_text(CRASH)
    crashed = simulate(POOLED, **STUDY, masked=True, delay=0.01, faults=faults)
    assert crashed.rounds > calm.rounds
    assert crashed.details["preparation"] == calm.details["preparation"]
    np.testing.assert_allclose(crashed.x, calm.x, atol=1e-6)


def test_levels_that_look_alike_get_a_note():
    tables = [TABLES[0].replace({"ward": {"Lung": "Lung.", "Skin": "Ｓｋｉｎ"}}), *TABLES[1:]]
    notes = run(tables, **STUDY).result.notes
    assert "These count as two levels, and may be one: 'Lung' and 'Lung.' of ward." in notes


def test_many_levels_take_a_larger_table():
    tables = [
        table.assign(ward=[f"{site} {n}" * 9 for n in table.index])
        for site, table in enumerate(TABLES)
    ]
    result = run(tables, **STUDY | {"alpha": 100}, masked=True).result
    assert {*result.details["preparation"]["categories"][0]["levels"]} == {*pd.concat(tables).ward}
