"""Controllers that follow a reference with batteries, on plants that are not the suite's."""

import numpy as np
import pytest
from plants import Site

import psimbo
from psimbo.solvers.adaptive.actuators import TIME_CONSTANTS, ActuatorModel

UNITS = {"lower": [-30, -10, 0, 0], "upper": [30, 10, 60, 20], "preferred": [9, 9, 100, 100]}
MODEL = {
    "weights": [0.2, 0.2, 1.0, 1.0],
    "ratings": [30.0, 10.0, 100.0, 100.0],
    "pcc_sensitivity": -np.ones(4),
    "beta": 20.0,
    "batteries": [0, 1],
}


def settle(name, references, load=50.0, model=None, **options):
    """What the units give at each step on a still plant with no delay."""
    x, given = np.zeros(4), []
    controller = psimbo.make_controller(name, psimbo.Model(**MODEL | (model or {})), x, **options)
    for reference in references:
        meters = {"pcc": load - x.sum(), "reference": reference}
        x = np.minimum(
            controller.act(psimbo.Measurement(applied=x, **UNITS, **meters)), UNITS["upper"]
        )
        given.append(x)
    return np.array(given)


@pytest.mark.parametrize(
    ("reference", "wanted"),
    [(-50.0, [15, 5, 60, 20]), (-10.0, [-15, -5, 60, 20]), (50.0, [-30, -10, 30, 10])],
)
def test_integral_control_shares_pro_rata_and_curtails_last(reference, wanted):
    assert settle("integral", [reference] * 60)[-1] == pytest.approx(wanted)


def test_a_lead_makes_up_for_a_lag():
    plain, leading = (Site().run("integral", lead=lead)[0].mean() for lead in (0.0, 1.5))
    assert leading < 0.6 * plain


def test_its_integral_does_not_wind_up():
    brief, long = (settle("integral", [-500.0] * steps + [-50.0] * 30)[-30:] for steps in (5, 500))
    assert long == pytest.approx(brief) and long[-1] == pytest.approx([15, 5, 60, 20], abs=0.01)


@pytest.mark.parametrize(
    ("name", "options", "beta"),
    [
        ("resolve", {"beta": 3.0}, 3.0),
        ("filtered", {"beta": 3.0}, 3.0),
        ("pogd", {"beta": 0.5, "scaled": True}, 0.5),
        ("pcbw", {"beta": 0.5, "scaled": True, "feedforward": True}, 0.5),
        ("primal_dual", {"hold_pcc": True, "scaled": True}, np.inf),
        ("pogd", {"hold_pcc": True}, np.inf),
    ],
)
def test_each_formulation_rests_at_its_own_optimum(name, options, beta):
    # The generators stay at their limits, and the batteries share a price by their weights.
    shift = (50.0 + 20.0 - 80.0 - 18.0) / (2.0 + 0.2 / beta)
    assert settle(name, [-20.0] * 400, **options)[-1] == pytest.approx(
        [9 + shift] * 2 + [60, 20], abs=0.05
    )


def test_a_class_with_an_option_of_that_name_gets_it_and_bad_values_are_refused():
    class Own(psimbo.Controller):
        def __init__(self, model, x0, beta=1.0):
            super().__init__(model, x0)
            self.beta = beta

        def act(self, measurement):
            return self.x0

    model = psimbo.Model(**MODEL)
    own = psimbo.make_controller(Own, model, np.zeros(4), beta=0.9)
    assert (own.beta, own.model.beta) == (0.9, 20.0)
    for options in ({"beta": -1.0}, {"scaled": "yes"}):
        with pytest.raises(ValueError, match="must be"):
            psimbo.make_controller("pogd", model, np.zeros(4), **options)
    with pytest.raises(ValueError, match="batteries must name"):
        psimbo.Model(**MODEL | {"batteries": [4]})
    with pytest.raises(ValueError, match="charge has 1 entries"):
        measurement = psimbo.Measurement(applied=np.zeros(4), **UNITS, charge=[0.5])
        psimbo.make_controller("integral", model, np.zeros(4)).act(measurement)


@pytest.mark.parametrize(
    "loop",
    [{}, {"seed": 1, "delay": 4, "lags": (0.0, 0.8, 0.3, 0.3, 0.3)}, {"seed": 2, "power": 1e-3}],
)
def test_adaptive_misses_far_less_than_the_best_integral_control(loop):
    site = Site(**loop)
    model = site.model(delay=site.delay - 1)
    best = min(site.run("integral", model, gain=gain)[0].mean() for gain in (0.25, 0.5, 1.0, 1.5))
    assert site.run("adaptive", model)[0].mean() < 0.4 * best


def test_limits_that_come_sooner_do_adaptive_no_harm():
    late, fresh = (Site(fresh=fresh, delay=4).run("adaptive")[0].mean() for fresh in (False, True))
    assert fresh < 1.02 * late


def test_a_battery_that_runs_empty_is_not_made_to_charge():
    asked = {"capacity": 0, "schedule": -1500, "batteries": {"hours": 0.05}}
    keys = {"steps": 200, "availability": 0.5, "dispatch": asked}
    series = psimbo.simulate("dispatch_empty", "adaptive", seed=1000, **keys).series
    empty = series.filter(like="charge_").to_numpy() < 0.01
    given = series[[f"applied_{index}" for index in range(8, 12)]].to_numpy()
    assert empty[-1].all() and given[empty].min() > -5.0


@pytest.mark.parametrize(("options", "weight"), [({}, 0.02), ({"battery_weight": 1.0}, 0.2)])
def test_adaptive_weighs_the_batteries_less_unless_told_not_to(options, weight):
    # With all the sun there, all four units share a price by their weights.
    model, x = psimbo.Model(**MODEL), np.zeros(4)
    controller = psimbo.make_controller("adaptive", model, x, learn=False, **options)
    units = UNITS | {"upper": MODEL["ratings"], "preferred": [0, 0, 100, 100]}
    for k in range(50):
        meters = {"pcc": 50.0 + 1e-9 * k - x.sum(), "reference": -135.0}
        x = controller.act(psimbo.Measurement(applied=x, **units, **meters))
    price = 15.0 / (2.0 / weight + 2.0 + 1.0 / 20.0)
    assert x == pytest.approx([-price / weight] * 2 + [100.0 - price] * 2, abs=1e-3)


def test_each_units_lag_and_each_reports_age_are_found():
    rng, lags = np.random.default_rng(0), np.array([0.0, 0.3, 0.8])
    model, x, ages = psimbo.Model(weights=np.ones(3), ratings=9.0, delay=1), [np.zeros(3)], []

    def report(age):
        return psimbo.Measurement(applied=x[-1 - age], lower=-9.0, upper=9.0, preferred=x[0])

    units, x = ActuatorModel(model, report(0), np.full(3, 18.0)), x * 4
    for k in range(200):
        units.observe(report(age := 2 + (k % 4 == 0)))
        ages.append(units.age - age)
        units.record_sent(caps := rng.normal(size=3))
        x.append(lags * x[-1] + (1.0 - lags) * caps)
    assert TIME_CONSTANTS[units._best_lag] == pytest.approx(lags / (1.0 - lags), rel=0.06)
    assert not any(ages[50:]) and np.abs(units.bias).max() < 0.001
