"""`predict` and `report`, on results that jobs wrote."""

import csv
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import dsrnode
from dsrnode import InputError
from dsrnode.cli.reports import summary
from tests.released.examples import FILES
from tests.studies.clinics import by_pandas, patients
from tests.studies.commands import command

TABLE = patients(200, 0)
STUDY = {"problem": "lasso", "intercept": True, "categorical": "ward,stage", "impute": "mean"}
MARKUP = '<script>alert("x")</script>&amp;'


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit(table=TABLE, out="x.npy", **options):
    return dsrnode.simulate(table.drop(columns="score"), table.score, out=out, **STUDY | options)


def predictions(rows, flags=""):
    rows.to_csv("new.csv", index=False)
    printed = command(f"predict result.json --table new.csv --out p.csv {flags}")
    return pd.read_csv("p.csv"), printed


class Page(HTMLParser):
    def __init__(self, flags="", result="result.json"):
        super().__init__()
        self.tags, self.text, self.cells, self.attributes = [], "", [], set()
        command(f"report {result} --out report.html {flags}")
        self.feed(Path("report.html").read_text(encoding="utf-8"))
        self.rows = {name: cells for name, *cells in self.cells}

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}
        self.cells += [[]] * (tag == "tr")

    def handle_data(self, data):
        self.text += data + "\n"
        if self.tags[-1:] in (["th"], ["td"]):
            self.cells[-1].append(data.replace("−", "-"))

    def numbers(self, name):
        return [float(word) for cell in self.rows[name] for word in cell.split(" to ")]


def test_new_rows_are_prepared_with_the_jobs_levels_and_means():
    result = fit(alpha=0.01, missing_codes="days=4", out="x.mat")
    Path("x.mat").unlink()
    expected = by_pandas(TABLE.replace({"days": {4: np.nan}})) @ result.x + result.intercept
    rows = TABLE[TABLE.ward != "Heart"].iloc[::-1, ::-1].drop(columns="score")
    found, _ = predictions(rows.assign(ward=rows.ward.str.upper(), note="any words"))
    np.testing.assert_allclose(found.prediction, expected[rows.index], rtol=1e-12)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_predictions_and_ratios_are_those_of_statsmodels(loss):
    table = TABLE.dropna().assign(base=lambda t: np.log(t.days)).drop(columns="days")
    table["score"] = table.score.round().clip(0) if loss == "poisson" else (table.score > 6.5) * 1
    result = fit(table, loss=loss, alpha=0, offset="base", impute=None, tolerance=1e-12)
    family = sm.families.Poisson() if loss == "poisson" else sm.families.Binomial()
    formula = "score ~ age + C(ward) + chol + C(stage)"
    expected = smf.glm(formula, table, family=family, offset=table.base).fit()
    np.testing.assert_allclose(predictions(table)[0].prediction, expected.fittedvalues, rtol=1e-5)
    page, term = Page(), "C(ward)[T.Lung]"
    ratios = np.exp([expected.params[term], *expected.conf_int().loc[term]])
    shown = [expected.params[term], expected.bse[term], *ratios]
    np.testing.assert_allclose(page.numbers("ward=Lung"), shown, rtol=1e-3)
    printed = summary(result)
    for name, key in (("ward=Lung", term), ("(intercept)", "Intercept")):
        figures = re.search(rf"{re.escape(name)} +(\S+) +(\S+)", printed).groups()
        wanted = [expected.params[key], expected.bse[key]]
        np.testing.assert_allclose([*map(float, figures)], wanted, rtol=5e-3)
    assert printed.startswith(f"optimal: {loss} lasso by") and "standard error" in printed
    assert page.rows["ward=Heart"] == ["reference"]
    assert ("Rate ratio" if loss == "poisson" else "Odds ratio") in page.rows["Column"]


def test_a_penalised_fit_has_ratios_against_the_first_level_and_no_errors():
    result = fit(loss="logistic", positive_above=6.5, cv=3, path=12, standardize=True)
    page, x = Page(), dict(zip(result.columns, result.x, strict=True))
    shown = [x["ward=Lung"], np.exp(x["ward=Lung"] - x["ward=Heart"])]
    np.testing.assert_allclose(page.numbers("ward=Lung"), shown, rtol=1e-3)
    assert page.rows["Column"] == ["Coefficient", "Odds ratio"]
    assert page.rows["All sites"] == ["200", "0"]
    assert page.tags.count("svg") == 2
    assert page.tags.count("polyline") == 1 + len(result.details["path"]["columns"])
    assert "Logistic lasso of score > 6.5" in page.text
    assert "the target is score > 6.5" in summary(result)
    model = f"logistic lasso of score > 6.5, lambda {result.details['lambda']:.6g}"
    assert predictions(TABLE[:1])[1] == f"1 probability is in p.csv, from the {model}\n"


def test_other_labels_are_refused_with_the_way_to_make_two_of_them():
    with pytest.raises(InputError, match="add --positive-above 0"):
        fit(loss="logistic", alpha=0.01)


def test_each_site_has_its_own_intercept():
    result = fit(alpha=0.01, intercept=False, site_effects=True)
    with pytest.raises(InputError, match="--site: n0, n1, n2, n3"):
        predictions(TABLE)
    expected = by_pandas(TABLE) @ result.x + result.details["site_intercepts"]["n2"]
    np.testing.assert_allclose(predictions(TABLE, "--site n2")[0].prediction, expected)
    assert summary(result).startswith("optimal: lasso by auto on 4 nodes\n")
    for site, value in result.details["site_intercepts"].items():
        assert re.search(rf"\(intercept of {site}\) +{value:.6g}", summary(result))


def test_a_row_that_the_job_could_not_use_is_never_guessed_in_silence():
    rows = TABLE.dropna()[:3].assign(ward=["Lung", "Lunk", "Skin"], chol=[200, 200, None])
    fit(TABLE.dropna(), alpha=0.01, impute=None)
    with pytest.raises(InputError, match=r"row 2, column 'ward': 'Lunk' .* Did you mean 'Lung'"):
        predictions(rows)
    with pytest.raises(InputError, match="row 3, column 'chol': the value is missing"):
        predictions(rows.assign(ward="Lung"))
    with pytest.raises(InputError, match=r"the result needs the column 'age'\. Add it to the"):
        predictions(rows.drop(columns=["age", "stage"]))
    with pytest.raises(InputError, match=r"line 2, column 'age': 'old' is not a number\. Correct"):
        predictions(rows.assign(age="old"))
    fit(alpha=0.01, impute=None, drop_incomplete=True)
    found, printed = predictions(rows)
    assert found.prediction.isna().tolist() == [False, True, True]
    assert "'Lunk' is no level" in printed


def test_users_text_stays_text():
    table = TABLE.replace({"ward": {"Lung": MARKUP}}).rename(columns={"age": "=" + MARKUP})
    fit(table, cv=3, path=5, unpenalized="=" + MARKUP)
    page = Page()
    assert {f"ward={MARKUP}", "=" + MARKUP} <= page.rows.keys()
    assert not {"script", "img", "link", "a"} & {*page.tags}
    assert not [name for name in page.attributes if re.match("on|src|href", name)]
    predictions(table[:3].assign(**{"@id": ["007", "=1+1", "-5"]}), "--keep @id")
    with Path("p.csv").open(encoding="utf-8") as file:
        assert [row[0] for row in csv.reader(file)] == ["'@id", "007", "'=1+1", "-5"]


@pytest.mark.parametrize("out", ["x.npy", "x.csv", "x.mat"])
def test_a_path_without_names_is_read_from_its_file(out):
    A = by_pandas(TABLE).to_numpy()
    result = dsrnode.simulate(
        A, TABLE.score.values, problem="lasso", path=4, intercept=True, out=out
    )
    np.save("A.npy", A[:5])
    command("predict result.json --matrix A.npy --out p.csv")
    np.testing.assert_allclose(pd.read_csv("p.csv"), A[:5] @ result.x + result.intercept)
    assert Page().tags.count("polyline") == result.x.any(axis=1).sum()


def test_numbered_columns_are_prepared_again():
    A = TABLE.dropna()[["stage", "days", "age"]].to_numpy()
    options = STUDY | {"categorical": "0", "exclude": "1", "alpha": 0.001, "out": "x.npy"}
    result = dsrnode.simulate(A, TABLE.dropna().score.values, **options)
    np.save("A.npy", A)
    command("predict result.json --matrix A.npy --out p.csv")
    X = np.column_stack([A[:, :1] == [1, 2, 10], A[:, 2]])
    np.testing.assert_allclose(pd.read_csv("p.csv").prediction, X @ result.x + result.intercept)


@pytest.mark.parametrize("name", ["bp", "cv", "path", "ksparse"])
def test_a_released_result_has_a_report(name):
    saved = FILES / "results" / name / "result.json"
    objective = json.loads(saved.read_text())["objective"]
    assert Page(result=saved).numbers("Objective") == [pytest.approx(objective, rel=1e-6)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            {"status": "stopped", "reason": "It was cancelled."},
            "no answer to use. It was cancelled",
        ),
        ({"format": 2}, "Upgrade"),
        ({"nonzeros": 1}, "of another job"),
        ({"coefficients": None, "x_file": None}, "does not hold x"),
        ({"coefficients": None, "x_file": "gone.npy"}, "cannot be read"),
        ({"columns": ["age"]}, "damaged"),
        ({"intercept": "big"}, "is not a result"),
    ],
    ids=str,
)
def test_a_result_that_cannot_be_used_is_refused_and_nothing_is_written(change, cause):
    Path("result.json").write_text(json.dumps(fit(alpha=0.01).to_dict() | change))
    for use in (lambda: predictions(TABLE), Page):
        with pytest.raises(InputError, match=cause):
            use()
    assert not Path("p.csv").exists()
    assert not Path("report.html").exists()


def test_the_input_is_not_written_over():
    TABLE.to_csv("new.csv")
    with pytest.raises(InputError, match="is also the input"):
        command("predict result.json --table new.csv --out ./new.csv")
