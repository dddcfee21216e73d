"""`describe`, against pandas on the raw tables."""

import numpy as np
import pandas as pd
import pytest

import dsrnode
from dsrnode.config.policy import PROTECTIVE, Policy
from dsrnode.privacy.audit import read_audit
from tests.studies.clinics import patients, run

TABLES = [patients(rows, seed) for seed, rows in enumerate((40, 50, 60, 70))]


def assert_describes(columns, table):
    found = pd.DataFrame(columns).set_index("name")
    assert [*found.index] == [*table]
    assert found["count"].to_dict() == table.count().to_dict()
    assert found["missing"].to_dict() == table.isna().sum().to_dict()
    numbers = table.select_dtypes("number")
    assert [*found.index[~found["text"]]] == [*numbers]
    np.testing.assert_allclose(found["mean"][[*numbers]], numbers.mean(), rtol=1e-12)
    np.testing.assert_allclose(found["spread"][[*numbers]], numbers.std(), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"partition": "columns"}], ids=str)
def test_the_figures_are_those_of_the_pooled_table(options):
    table = pd.concat(TABLES, ignore_index=True)
    table["days"] += 1.7e9  # a sum of squares about 0 would lose the spread
    result = dsrnode.simulate(table.drop(columns="score"), table.score, describe=True, **options)
    assert (result.status, result.rows, result.x) == ("described", len(table), None)
    assert_describes(result.details["description"]["columns"], table)
    assert result.details["description"]["flags"] == []


@pytest.mark.parametrize(
    ("chol", "how"),
    [
        (0.0, "is always 0, and elsewhere the mean is 24"),
        (TABLES[2].chol / 38.67, "has the mean 6."),
        ((TABLES[2].chol - 240) * 5 + 240, "has the spread"),
        (TABLES[2].chol.where(TABLES[2].index < 12), "is missing in 8"),
        (TABLES[2].chol.astype(object).fillna("unknown"), "holds text"),
    ],
    ids=["zero", "unit", "spread", "missing", "text"],
)
def test_an_odd_site_is_flagged_and_under_masks_only_to_its_owner(chol, how, caplog):
    tables = [*TABLES[:2], TABLES[2].assign(chol=chol), TABLES[3]]
    (flag,) = run(tables, describe=True).result.details["description"]["flags"]
    assert (flag["site"], flag["column"]) == ("n2", "chol")
    assert flag["how"].startswith(how)

    caplog.clear()
    done = run(tables, describe=True, masked=True)
    assert [record.node for record in caplog.records if how in record.getMessage()] == ["n2"]
    for name in ("n0", "n1", "n2", "n3"):
        description = done.at_each[name].details["description"]
        assert description["flags"] == [flag] * (name == "n2")
        assert [*description["sites"]] == [name]
    own = done.at_each["n1"].details["description"]["sites"]["n1"]
    assert own[0]["mean"] == pytest.approx(tables[1].age.mean())
    assert not done.sites.kinds_sent_by("n3") & {"SiteSummaries", "Holdings"}


def test_policy_and_audit_cover_it(tmp_path):
    refusal = run(TABLES, {"n3": PROTECTIVE}, describe=True).result
    assert "require_masked = true" in str(refusal)
    run(TABLES, {"n3": PROTECTIVE}, describe=True, masked=True, audit_in=tmp_path)
    (job,) = read_audit(tmp_path / "n3").jobs
    assert (job.options["describe"], job.status) == (True, "described")
    assert {"ValueCounts", "ValueSums", "ValueSquares"} == {
        s.quantity for s in job.sent if s.masked
    }


@pytest.mark.parametrize("masked", [False, True])
def test_the_mean_of_too_few_values_stays_at_the_site(masked):
    tables = [table.assign(chol=np.nan) for table in TABLES]
    tables[1].loc[:1, "chol"] = 123.0
    result = run(tables, {"n1": Policy(min_level_rows=3)}, describe=True, masked=masked).result
    chol = result.details["description"]["columns"][2]
    assert (chol["count"], chol["mean"], chol["spread"]) == (2, None, None)
