"""Standard errors and intervals are those of statsmodels, and only an unpenalised fit has any."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse

from tests.glm.oracles import DELTA, LOSSES, fit, sites_of, table

FAMILIES = {"logistic": sm.families.Binomial(), "poisson": sm.families.Poisson()}
WEIGHTS, OFFSET = 1.0 + np.arange(90) % 3, np.cos(np.arange(90.0)) / 2


def statsmodels_fit(loss, X, b, row_weights=None, offset=None, **_):
    if loss in FAMILIES:
        return sm.GLM(b, X, FAMILIES[loss], offset=offset, freq_weights=row_weights).fit(tol=1e-13)
    b = b if offset is None else b - offset
    if loss is None:
        return sm.WLS(b, X, 1.0 if row_weights is None else row_weights).fit()
    exact = {"tol": 1e-14, "maxiter": 5000, "conv": "coefs"}
    return sm.RLM(b, X, sm.robust.norms.HuberT(DELTA)).fit(
        start_scale=1.0, update_scale=False, **exact
    )


@pytest.mark.parametrize("loss", [None, *LOSSES])
@pytest.mark.parametrize(
    "job",
    [
        {},
        {"intercept": True, "standardize": True, "masked": True, "store": sparse.csr_array},
        {"intercept": True, "partition": "columns"},
        {"site_effects": True, "masked": True, "offset": OFFSET},
        {"intercept": True, "row_weights": WEIGHTS},
    ],
    ids=lambda job: "-".join(job),
)
def test_they_agree_with_statsmodels(loss, job):
    if loss == "huber" and "row_weights" in job:  # which statsmodels lacks
        job = job | {"row_weights": None}
    A, b = table(loss)
    constants = sites_of(len(b), 3)[:, : 3 * ("site_effects" in job)]
    constants = np.ones((len(b), 1)) if "intercept" in job else constants
    theirs = statsmodels_fit(loss, np.column_stack([A, constants]), b, **job)
    ours = fit(A, b, loss, alpha=0, topology="path:3", **job)
    assert ours.status == "optimal" and ours.x == pytest.approx(theirs.params[:6], abs=1e-7)
    assert ours.details["standard_errors"] == pytest.approx(theirs.bse[:6], rel=1e-6)
    assert np.array(ours.details["intervals"]) == pytest.approx(theirs.conf_int()[:6], abs=1e-6)
    if "intercept" in job:
        assert ours.details["intercept_standard_error"] == pytest.approx(theirs.bse[6], rel=1e-6)


@pytest.mark.parametrize(
    "job", [{"alpha": 1e-9}, {"alpha": 0, "nonnegative": True}, {"alpha": 0, "path": 3}], ids=str
)
def test_a_penalised_or_constrained_fit_has_none(job):
    result = fit(*table("logistic"), "logistic", **job)
    assert result.status == "optimal" and not {"standard_errors", "intervals"} & {*result.details}


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_a_constant_column_has_none_and_dependent_columns_are_noted(partition):
    A, b = table("logistic")
    A[:, 2] = 3.0
    job = {"alpha": 0, "intercept": True, "partition": partition}
    errors = fit(A, b, "logistic", **job).details["standard_errors"]
    assert [error is None for error in errors] == [False, False, True, False, False, False]
    A[:, 5] = A[:, 0] - A[:, 1]
    result = fit(A, b, "logistic", **job)
    assert result.status == "optimal" and "standard_errors" not in result.details
    assert "combinations of others" in result.notes[0]
