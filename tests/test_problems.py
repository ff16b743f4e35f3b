"""Signals, instances, costs and optima."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import instance
from scipy.optimize import approx_fprime, lsq_linear
from tvopt.costs import Cost

from psimbo.problems.draws import measurement_noise
from psimbo.problems.microgrid import problem
from psimbo.tasks.tracking import optima


@pytest.mark.parametrize("seed", range(20))
def test_the_paper_s_spectra(seed):
    grid = instance(seed=seed, steps=8)
    assert np.linalg.eigvalsh(grid.hessians[0])[[0, -1]] == pytest.approx([1, 6])
    assert np.linalg.eigvalsh(grid.pcc.J @ grid.pcc.J.T) == pytest.approx([1, 5])
    assert ((np.linalg.eigvalsh(grid.pcc.H) >= 1) & (np.linalg.eigvalsh(grid.pcc.H) <= 5)).all()
    assert 0 < np.linalg.eigvalsh(grid.U1[0]).min() <= np.linalg.eigvalsh(grid.U1[0]).max() <= 1


@pytest.mark.parametrize("name", ["ill_conditioned", "preference_curvature", "large"])
def test_solvers_get_the_true_spectrum(name):
    grid = instance(name, steps=8)
    values = np.linalg.eigvalsh(grid.hessians)
    assert grid.spectrum == pytest.approx([values.min(), values.max()])


def test_the_paper_s_signals():
    grid = instance()
    assert grid.load[:, 1] == pytest.approx(np.sin(0.005 * np.arange(8640)))
    assert grid.pcc.reference[[0, 4320, -1]] == pytest.approx(
        np.array([[23, 50], [39, 30], [26, 33]]), abs=0.01
    )
    assert list(grid.switches) == [2160, 4320, 6480]
    assert list(grid.regime[[0, 2160, 4320, 6480]]) == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("signal", "values"),
    [
        (2, [2] * 8),
        ({"kind": "ramp", "start": 1, "slope": 2}, [1, 3, 5, 7, 9, 11, 13, 15]),
        ({"kind": "triangle", "period": 8, "amplitude": 2}, [0, 1, 2, 1, 0, -1, -2, -1]),
        ({"kind": "piecewise", "at": [0, 0.5], "values": [0, 4]}, [0, 1, 2, 3, 4, 4, 4, 4]),
        (
            {"kind": "piecewise", "at": [0, 0.5], "values": [0, 4], "interpolation": "hold"},
            [0] * 4 + [4] * 4,
        ),
        ({"kind": "switch", "at": [0.25], "signals": [1, [2, 3]]}, [1, 1, 5, 5, 5, 5, 5, 5]),
        (
            {
                "kind": "product",
                "factors": [3, {"kind": "clip", "signal": {"kind": "ramp", "slope": 0.5}}],
            },
            [0, 1.5] + [3] * 6,
        ),
    ],
)
def test_signals(signal, values):
    assert instance(steps=8, load=signal).load[:, 0] == pytest.approx(values)


def test_draws_do_not_depend_on_order_or_level():
    terms = [{"kind": "noise", "std": 1}, {"kind": "noise", "std": 2, "correlation": 0.5}, 0.1]
    assert np.array_equal(instance(load=terms).load, instance(load=terms[::-1]).load)
    assert not np.array_equal(instance(load=terms).load, instance(seed=1, load=terms).load)
    assert measurement_noise(0, 2.0, (9,)) == pytest.approx(2 * measurement_noise(0, 1.0, (9,)))
    load = instance(load=terms[0], reference=terms[0], noise=1.0).load
    assert abs(np.corrcoef(*load.T)[0, 1]) < 0.05


def test_the_gradient_is_that_of_the_cost_at_the_measured_power():
    grid = instance("preference_curvature", steps=40)
    noise = measurement_noise(0, 0.1, (40, 2))
    cost, x = problem(grid, noise)["f"], np.arange(6.0)
    for k in (0, 15):
        noiseless = cost.gradient(x, k).ravel() - grid.pcc.J.T @ noise[k]
        assert noiseless == pytest.approx(approx_fprime(x, cost.function, 1e-7, k), abs=1e-4)
        assert cost.time_derivative(x, k) == pytest.approx(Cost.time_derivative(cost, x, k))
        assert cost.hessian(x, k) == pytest.approx(
            approx_fprime(x, lambda v, k=k: cost.gradient(v, k).ravel()), abs=1e-5
        )
        assert cost.function(x, k) == pytest.approx(
            grid.cost(np.tile(x, (40, 1)), x @ grid.pcc.J.T + grid.uncontrolled())[k]
        )


@pytest.mark.parametrize(
    "name", ["paper", "unconstrained", "moving_limits", "preference_curvature", "ill_conditioned"]
)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_optima_equal_bounded_least_squares(name, unit):
    grid = instance(name, seed=3, steps=60)
    scaled = {key: unit * getattr(grid, key) for key in ("load", "u2", "lower", "upper")}
    scaled["pcc"] = replace(grid.pcc, reference=unit * grid.pcc.reference)
    x, residual = optima.solve(replace(grid, **scaled))
    assert residual.max() <= 1e-10
    for k, (b, *bounds) in enumerate(
        zip(grid.linear_terms(grid.uncontrolled()), *grid.limits(), strict=True)
    ):
        root = np.linalg.cholesky(grid.hessians[grid.regime[k]]).T
        best = lsq_linear(root, -np.linalg.solve(root.T, b), bounds, "bvls", tol=1e-14).x
        assert x[k] / unit == pytest.approx(best, abs=1e-8)


def test_preferences_that_never_come_into_force_change_no_optimum():
    one, two = (
        instance(n, steps=40, preference_periods=1) for n in ("paper", "preference_curvature")
    )
    assert np.array_equal(optima.solve(one)[0], optima.solve(two)[0])


def test_a_poor_optimum_is_solved_again_or_refused(monkeypatch):
    grid, sloppy = instance(steps=40), {"solver": "CLARABEL", "max_iter": 2}
    monkeypatch.setattr(optima, "ATTEMPTS", (sloppy, *optima.ATTEMPTS))
    assert optima.solve(grid)[1].max() <= 1e-10
    monkeypatch.setattr(optima, "ATTEMPTS", (sloppy,))
    monkeypatch.setattr(optima, "NEIGHBOUR_ROUNDS", 0)
    with pytest.raises(optima.UncertifiedError, match="step 0"):
        optima.solve(grid)
