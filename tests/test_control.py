"""Internal models, controller design, RLS, projections and the small QP."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import spd
from tvopt import sets

from psimbo.control import models
from psimbo.control.convex import qp
from psimbo.control.convex.sets import Box, project
from psimbo.control.design.gains import DesignError, design
from psimbo.control.estimation.rls import RLS

K = np.arange(50.0)


@pytest.mark.parametrize(
    ("model", "signal"),
    [
        (models.constant(), 3 + 0 * K),
        (models.ramp(), 2 - K),
        (models.sine(0.3), np.sin(0.3 * K + 1)),
        (models.sine_squared(0.3), np.sin(0.3 * K) ** 2),
        (models.product(models.ramp(), models.sine(0.3)), K + np.cos(0.3 * K)),
    ],
)
def test_a_model_annihilates_its_signal(model, signal):
    assert np.abs(np.convolve(signal, model, "valid")).max() < 1e-12


def radius(controller, eigenvalue):
    """Of F + λGK, built as the paper prints it."""
    F = np.eye(controller.gains.size, k=1)
    F[-1] = -controller.model[:0:-1] + eigenvalue * controller.gains[::-1]
    return np.abs(np.linalg.eigvals(F)).max()


@pytest.mark.parametrize("seed", range(60))
def test_controllers_are_stable_across_the_spectrum(seed):
    rng = np.random.default_rng(seed)
    poles = rng.choice([1.0, rng.uniform(0.2, 1.0)], 2) * np.exp(1j * rng.uniform(0, np.pi, 2))
    poles = poles[: rng.integers(1, 3)]
    model = np.poly([*poles, *poles.conj(), *[1.0] * rng.integers(3)]).real
    low = 10 ** rng.uniform(-6, 6)
    high = low * rng.uniform(1, 40)
    controller = design(model, (low, high))
    worst = max(radius(controller, value) for value in np.linspace(low, high, 101))
    assert worst < 1
    assert worst <= controller.radius + 1e-4


def test_the_integrator_gives_gradient_descent():
    assert design(models.constant(), (1, 6)).gains == pytest.approx([-2 / 7])


@pytest.mark.parametrize("model", [models.ramp(), models.sine(0.4), models.sine_squared(0.2)])
def test_the_lmi_and_the_closed_form_agree(model):
    closed, lmi = (design(model, (1, 6), method) for method in ("closed_form", "lmi"))
    assert closed.radius == pytest.approx((5 / 7) ** (1 / (len(model) - 1)), abs=1e-6)
    assert closed.radius - 1e-6 <= lmi.radius <= closed.radius + 0.02
    assert max(radius(lmi, value) for value in np.linspace(1, 6, 51)) < 1


@pytest.mark.parametrize("method", ["closed_form", "lmi"])
def test_a_model_that_cannot_be_stabilised_is_rejected(method):
    with pytest.raises(DesignError):
        design([1, -3], (1, 6), method)


@pytest.mark.parametrize(("order", "forgetting"), [(1, 0.8), (3, 0.9), (5, 1.0)])
def test_rls_equals_batch_weighted_least_squares(order, forgetting):
    x = np.random.default_rng(order).normal(size=(60, 4))
    rls = RLS(4, order, forgetting)
    error = [rls.update(sample)[0] for sample in x][-1]
    weights = np.repeat(forgetting ** (np.arange(60 - order)[::-1] / 2), 4)
    lags = np.column_stack([x[order - j : 60 - j].ravel() for j in range(1, order + 1)])
    d = np.linalg.lstsq(weights[:, None] * lags, -weights * x[order:].ravel())[0]
    assert rls.model() == pytest.approx([1, *d], abs=1e-10)
    assert error == pytest.approx(np.linalg.norm(x[-1] + lags[-4:] @ d))


def test_rls_identifies_a_slow_signal_and_drops_spare_orders():
    k = np.arange(400.0)[:, None]
    slow, line = RLS(2, 4, 0.9), RLS(2, 4, 0.9)
    for a, b in zip(
        20 + k * [0.003, -0.001] + np.sin(0.005 * k + [0, 1]), 5 + k * [0.1, 0.3], strict=True
    ):
        slow.update(a)
        line.update(b)
    assert slow.model() == pytest.approx(
        models.product(models.ramp(), models.sine(0.005)), abs=3e-6
    )
    assert line.model() == pytest.approx(models.ramp(), abs=1e-9)


def test_a_box_leaves_no_point_outside():
    assert Box([0], [1]).projection([-1e-17]) == 0.0
    assert project(np.array([-1e-17]), sets.Box(0, 1)) == 0.0


def test_an_intersection_gives_the_nearest_point():
    limits = sets.Ball([0, 0], 1) + sets.Halfspace([1, 0], 0.2)
    assert project(np.array([2.0, 2.0]), limits) == pytest.approx([0.2, np.sqrt(0.96)], abs=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_the_small_qp_equals_cvxpy(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 12)
    A, centre = spd(rng, n, 1, 30), 3 * rng.normal(size=n)
    lower = -rng.random(n)
    upper = lower + 2 * rng.random(n) * (rng.random(n) > 0.15)
    x = cp.Variable(n)
    cost = cp.Minimize(cp.quad_form(x - centre, A))
    cp.Problem(cost, [x >= lower, x <= upper]).solve(cp.OSQP, eps_abs=1e-10, eps_rel=1e-10)
    found = qp.nearest(A, (1, 30), centre, 3 * rng.normal(size=n), Box(lower, upper))
    assert found == pytest.approx(x.value, abs=1e-7)
    cp.Problem(cost, [cp.norm(x) <= 1]).solve(cp.CLARABEL)
    found = qp.nearest(A, (1, 30), centre, np.zeros(n), sets.Ball(np.zeros(n), 1))
    assert found == pytest.approx(x.value, abs=1e-3)
