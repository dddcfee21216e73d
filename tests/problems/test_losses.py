"""Every loss in the registry is held to its own value, and a user's own to its sign."""

import numpy as np
import pytest

import dsrnode
from dsrnode.problems.job import Job
from dsrnode.problems.losses import LOSSES
from dsrnode.problems.losses.base import ConvexLoss, UnfitDataError
from dsrnode.problems.losses.custom import Custom
from dsrnode.problems.problem import loss_of

ROWS = 20
NUMBERS = np.random.default_rng(0).standard_normal(ROWS)
# A loss is tried on each of these that its `readings` takes.
MEASUREMENTS = {
    "numbers": NUMBERS,
    "positive numbers": np.exp(NUMBERS),
    "fractions": 1 / (1 + np.exp(NUMBERS)),
    "counts": np.floor(3 * np.abs(NUMBERS)),
    "0 and 1": 1.0 * (NUMBERS > 0),
    "-1 and 1": np.sign(NUMBERS),
}


def squares(predictions, measurements):
    errors = predictions - measurements
    return errors @ errors / 2, errors


def saturating(predictions, measurements):
    errors = np.tanh(predictions) - measurements
    return errors @ errors / 2, errors / np.cosh(predictions) ** 2


def poisson(predictions, measurements):
    rates, counts = np.exp(predictions), np.abs(measurements)
    return rates.sum() - counts @ predictions, rates - counts


def absolute(predictions, measurements):
    return np.abs(predictions - measurements).sum(), np.sign(predictions - measurements)


def negated(function, factor=-1):
    def wrong(predictions, measurements):
        value, gradient = function(predictions, measurements)
        return value, factor * gradient

    return wrong


def loss_named(name):
    delta = 0.8 if name == "huber" else None
    return loss_of(Job(problem="ksparse", sparsity=1, loss=name, delta=delta), saturating)


def takes(loss, measurements):
    try:
        return bool(loss.readings(measurements))
    except UnfitDataError:
        return False


@pytest.mark.parametrize("name", [None, *LOSSES])
@pytest.mark.parametrize("scale", [0.1, 1, 5])
def test_the_gradient_of_a_loss_agrees_with_its_value(name, scale):
    loss = loss_named(name)
    predictions, step = np.random.default_rng(1).uniform(-scale, scale, ROWS), 1e-6
    taken = {kind: b for kind, b in MEASUREMENTS.items() if takes(loss, b)}
    assert taken, "add measurements that this loss takes to MEASUREMENTS"
    for kind, b in taken.items():
        value, gradient = loss.evaluate(predictions, b)
        rises = [
            loss.evaluate(predictions + move, b)[0] - loss.evaluate(predictions - move, b)[0]
            for move in step * np.eye(ROWS)
        ]
        slopes = np.array(rises) / (2 * step)
        assert gradient == pytest.approx(slopes, rel=1e-5, abs=1e-8 * abs(value)), kind
        parts = [loss.evaluate(predictions[rows], b[rows])[0] for rows in np.s_[:7, 7:]]
        assert sum(parts) == pytest.approx(value), "a loss is a sum over the rows"


@pytest.mark.parametrize("function", [squares, saturating, poisson, absolute])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_only_a_wrong_sign_is_refused(function, scale):
    assert takes(Custom(function), scale * NUMBERS)
    for factor in (-1, -1e-3):
        with pytest.raises(UnfitDataError, match="wrong sign"):
            Custom(negated(function, factor)).readings(scale * NUMBERS)


def test_a_loss_that_falls_only_beyond_a_hill_is_taken():
    def hill(predictions, measurements):
        p = predictions
        return np.sum(1 + 1e-20 * p + p**2 - 1e3 * p**3), 1e-20 + 2 * p - 3e3 * p**2

    assert takes(Custom(hill), NUMBERS)


def test_a_loss_that_is_flat_or_defined_only_at_zero_is_taken():
    def narrow(predictions, measurements):
        if predictions.any():
            raise ValueError("outside the domain")
        return squares(predictions, measurements)

    assert takes(Custom(narrow), NUMBERS)
    assert takes(Custom(squares), np.zeros(ROWS))
    assert takes(Custom(squares), np.zeros(0))


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_a_job_with_a_wrong_sign_is_refused(partition):
    A = np.random.default_rng(2).standard_normal((ROWS, 30))
    job = {"problem": "ksparse", "sparsity": 1, "partition": partition}
    with pytest.raises(dsrnode.InputError, match=r"n\d: the loss's gradient has the wrong sign"):
        dsrnode.simulate(A, A[:, 3], loss=negated(squares), **job)


def test_a_wrong_line_in_the_registry_is_named(monkeypatch):
    monkeypatch.setitem(LOSSES, "logistic", "logistic.Logit")
    with pytest.raises(dsrnode.InputError, match=r"LOSSES in .* Did you mean 'Logistic'"):
        dsrnode.simulate(np.eye(4), np.ones(4), problem="ksparse", sparsity=1, loss="logistic")


@pytest.mark.parametrize(
    "name", [n for n in (None, *LOSSES) if isinstance(loss_named(n), ConvexLoss)]
)
def test_what_the_lasso_asks_of_a_convex_loss_agrees_with_its_value(name):
    loss, step = loss_named(name), 1e-6
    predictions = np.linspace(-60, 6, 6601)[:, None] + np.full(ROWS, 1e-3)
    for b in (b for b in MEASUREMENTS.values() if takes(loss, b)):
        excess, _ = loss.excess_and_residuals(predictions, b)
        assert excess.min() >= 0 and (name == "logistic" or excess.min(axis=0).max() < 1e-3)
        ahead, behind = (loss.excess_and_residuals(predictions + s, b)[1] for s in (step, -step))
        exact, damped = (loss.curvatures(predictions, b, damping) for damping in (0.0, 1.0))
        assert np.mean(np.isclose(exact, (behind - ahead) / (2 * step), atol=1e-7)) > 0.999
        assert (damped >= exact).all() and (damped > 0).all()
        for direction in (np.ones(ROWS), -np.ones(ROWS)):
            near, far = (loss.excess_and_residuals(t * direction, b)[0] for t in (20, 40))
            assert ((loss.resistance(direction, b) == 0) == (far <= near)).all()
