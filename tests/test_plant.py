"""The plant's devices and meters, each against a few plain lines of numpy."""

import gc
import types

import numpy as np
import pytest
from helpers import instance, scenario

import psimbo
from psimbo.problems.draws import draw_extra_delays, draw_lost_steps, measurement_noise
from psimbo.problems.instance import Instance
from psimbo.simulation.plant import Plant

STEPS = 60
K = np.arange(STEPS)
GUSTS = [0.6, {"kind": "noise", "std": 0.15}]
# Synthetic, a feeder with a PCC objective, and one with limits on outputs.
KINDS = {
    "moving_limits": {"availability": GUSTS},
    "cigre_mv_ac": {
        "grid": {"profiles": "signals"},
        "availability": GUSTS,
        "load": [0.5, GUSTS[1]],
    },
    "case33_solar": {"availability": GUSTS},
}


def wander(k, m):
    return m.lower + (m.upper - m.lower) * (0.5 + 0.4 * np.sin(k + np.arange(m.upper.size)))


def drive(name="moving_limits", choose=wander, seed=0, **keys):
    """The plant after a run, its measurements, and its true series by name."""
    plant = psimbo.make_plant(name, seed=seed, **{"steps": STEPS} | KINDS.get(name, {}) | keys)
    seen = [plant.reset()]
    while not plant.done:
        seen.append(plant.step(choose(len(seen), seen[-1])))
    table = plant.series()
    names = {column.rpartition("_")[0] for column in table} - {""}
    return plant, seen, {n: table.filter(regex=rf"^{n}_\d").to_numpy() for n in names}


def part(seen, name):
    return np.array([getattr(m, name) for m in seen])


def metered(seen, true):
    """What the meters showed, and what was true."""
    if "pcc" in true:
        return part(seen, "pcc"), true["pcc"]
    return part(seen, "outputs"), true["voltage"]


@pytest.mark.parametrize("lag", [0.0, 0.6])
def test_a_set_point_is_a_cap_and_lag_slows_only_that(lag):
    ratings = np.array(scenario("moving_limits").upper)
    plant, _, true = drive(
        choose=lambda k, m: np.minimum(wander(k, m) + 4, ratings), loop={"lag": lag}
    )
    cap = true["set_point"].copy()
    cap[0] = np.where(cap[0] >= true["upper"][0], ratings, cap[0])
    for k in K[1:]:
        cap[k] = lag * cap[k - 1] + (1 - lag) * true["set_point"][k]
    assert true["applied"] == pytest.approx(np.minimum(cap, true["upper"]))
    assert 0.2 < np.mean(cap > true["upper"]) < 0.8 and plant.metrics()["status"] == "ok"


def test_a_cap_above_the_sun_binds_once_the_sun_rises():
    ramp = {"kind": "ramp", "start": 0.2, "slope": 0.01}
    _, _, true = drive("case33_solar", lambda k, m: np.repeat([350.0, 0], 8), availability=ramp)
    assert true["applied"][1:, 0] == pytest.approx(np.minimum(700 * (0.2 + 0.01 * K[1:]), 350))


def test_lag_does_not_curtail_a_unit_with_no_control():
    keys = {"steps": STEPS, "availability": GUSTS, "voltage": {"high": 1.2}, "loop": {"lag": 0.8}}
    assert psimbo.simulate("case33_solar", "no_control", **keys).metrics["curtailed_share"] < 1e-12


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(("delay", "skew", "late"), [(3, 1, False), (2, -1, True), (0, -2, True)])
def test_delay_skew_and_late_limits(name, delay, skew, late):
    _, seen, true = drive(name, loop={"delay": delay, "skew": skew, "late_limits": late})
    age = max(delay, -skew)  # no sample is of the future
    reported, sampled = np.maximum(K - age, 0), np.maximum(K - age - skew, 0)
    shown, values = metered(seen, true)
    assert np.array_equal(part(seen, "applied"), true["applied"][reported])
    assert np.array_equal(shown, values[sampled])
    assert np.array_equal(part(seen, "upper"), true["upper"][reported if late else K])
    if "pcc" in true:
        assert np.array_equal(part(seen, "reference"), true["reference"])
        assert np.array_equal(part(seen, "pcc_reference"), true["reference"][sampled])


@pytest.mark.parametrize("name", KINDS)
def test_jitter_loss_and_noise(name):
    loop = {"delay": 1, "jitter": 3, "loss": 0.2, "late_limits": True}
    _, seen, true = drive(name, seed=4, loop=loop, noise=0.01)
    arrival, lost = K + draw_extra_delays(4, 3, STEPS), draw_lost_steps(4, 0.2, STEPS)
    due = [max((j for j in K if arrival[j] <= k and not lost[j]), default=0) for k in K]
    newest = np.maximum(np.array(due) - 1, 0)
    shown, values = metered(seen, true)
    assert set(arrival - K) == {0, 1, 2, 3} and (np.diff(arrival) < 0).any() and lost.any()
    assert np.array_equal(part(seen, "applied"), true["applied"][newest])
    assert np.array_equal(part(seen, "upper"), true["upper"][newest])
    assert shown == pytest.approx((values + measurement_noise(4, 0.01, values.shape))[newest])


def test_losses_and_noise_are_as_large_as_asked_and_depend_on_the_seed_alone():
    def lost(seed, choose=wander):
        _, seen, true = drive("paper", choose, seed, steps=4000, loop={"loss": 0.2}, noise=0.3)
        repeated = np.append(False, ~np.diff(part(seen, "pcc"), axis=0).any(axis=1))
        assert (part(seen, "pcc") - true["pcc"])[~repeated].std() == pytest.approx(0.3, rel=0.05)
        return repeated

    assert lost(0).mean() == pytest.approx(0.2, abs=0.02)
    assert np.array_equal(lost(0), lost(0, lambda k, m: m.upper))
    assert not np.array_equal(lost(0), lost(1))


@pytest.mark.parametrize("name", KINDS)
def test_a_period_holds_each_set_point_while_the_plant_goes_on(name):
    plant, seen, true = drive(name, loop={"period": 7, "delay": 9})
    acted = np.append(K[::7], STEPS - 1)
    asked = np.array([wander(turn, m) for turn, m in enumerate(seen[:-1], 1)])
    assert np.array_equal(true["set_point"][1:], np.repeat(asked, 7, axis=0)[: STEPS - 1])
    assert np.array_equal(part(seen, "applied"), true["applied"][np.maximum(acted - 9, 0)])
    assert (plant.model.delay, plant.model.seconds) == (1, 7)
    assert plant.metrics()["status"] == "ok"


def test_pogd_with_a_period_is_pogd_on_every_so_many_steps():
    grid = instance(steps=STEPS)
    found = psimbo.simulate("paper", "psimbo", steps=STEPS, loop={"period": 4}).series
    x, linear = [np.clip(0, grid.lower[0], grid.upper[0])], grid.linear_terms(grid.uncontrolled())
    for k in K[:-1]:
        stepped = x[k] - 2 / 7 * (grid.hessians[0] @ x[k] + linear[k])
        x.append(x[k] if k % 4 else np.clip(stepped, grid.lower[0], grid.upper[0]))
    assert found.filter(like="applied").to_numpy() == pytest.approx(np.array(x))
    assert (found["phase"] == 1).all()


@pytest.mark.parametrize(
    ("loop", "told"),
    [
        ({"delay": 2}, 2),
        ({"delay": 2, "delay_known": False}, 0),
        ({"delay": 2, "told_delay": 3}, 3),
        ({"delay": 2, "told_delay": 1, "delay_known": False}, 1),
    ],
)
def test_the_told_delay_is_the_model_s_and_no_more(loop, told):
    plant, seen, true = drive("paper", loop=loop)
    assert plant.model.delay == told
    assert np.array_equal(part(seen, "applied"), true["applied"][np.maximum(K - 2, 0)])
    first, second = (
        psimbo.simulate("paper", "resolve_ahead", steps=STEPS, **keys).series
        for keys in ({"loop": loop}, {"loop": {"delay": 2}, "options": {"delay": told}})
    )
    assert first.equals(second)


def test_each_seed_draws_its_own_values_and_each_key_by_itself():
    ranges = {"delay": [1, 4], "skew": [-1, 1], "lag": [0, 0.8], "model_error": [0.05, 0.2]}
    loop = {key: {"between": ends} for key, ends in ranges.items()}
    drawn = scenario(loop=loop, noise={"between": [0, 1]})
    faults = [drawn.loop.drawn(seed, drawn.noise) for seed in range(300)]
    table = np.array([[f.delay, f.skew, f.lag, f.model_error, f.noise] for f in faults])
    assert set(table[:, 0]) == {1, 2, 3, 4} and set(table[:, 1]) == {-1, 0, 1}
    assert table.mean(axis=0) == pytest.approx([2.5, 0, 0.4, 0.125, 0.5], rel=0.1, abs=0.1)
    assert np.abs(np.corrcoef(table.T) - np.eye(5)).max() < 0.2
    assert all(f.told_delay == f.delay for f in faults)
    assert scenario(loop={"lag": loop["lag"]}).loop.drawn(7).lag == faults[7].lag


@pytest.mark.parametrize("name", KINDS)
def test_a_drawn_loop_is_the_loop_with_those_values(name):
    ranges = {"delay": [1, 4], "period": [1, 2], "loss": [0, 0.2], "model_error": [0.05, 0.2]}
    keys = {"seed": 5, "steps": 30} | KINDS[name]
    drawn = {
        "loop": {k: {"between": v} for k, v in ranges.items()},
        "noise": {"between": [0, 1e-3]},
    }
    faults = psimbo.make_plant(name, **keys, **drawn).faults
    fixed = {"loop": {key: getattr(faults, key) for key in ranges}, "noise": faults.noise}
    first, second = (psimbo.simulate(name, "pogd", **keys, **own) for own in (drawn, fixed))
    assert first.series.equals(second.series) and first.metrics["model_bias"] > 0


def test_a_wrong_model_is_wrong_by_its_share():
    right, wrong = (psimbo.make_plant("paper", loop={"model_error": e}).model for e in (0, 0.2))
    assert np.abs(wrong.pcc_sensitivity / right.pcc_sensitivity - 1) == pytest.approx(0.2)


def test_foresight_shows_the_next_limits_and_holds_a_controller_to_them():
    plant, seen, true = drive(loop={"foresight": True})
    assert np.array_equal(part(seen, "upper")[:-1], true["upper"][1:])
    assert plant.metrics()["status"] == "ok"
    over = drive(choose=lambda k, m: m.upper + 0.01, loop={"foresight": True})[0]
    assert over.metrics()["status"] == "infeasible"


@pytest.mark.parametrize("lag", [0, 0.5])
def test_a_set_point_beyond_a_fixed_limit_is_infeasible(lag):
    found = drive("paper", lambda k, m: m.upper + 5, loop={"lag": lag})[0].metrics()
    assert (found["status"], found["max_violation"]) == ("infeasible", 5.0)


def test_misuse_is_refused_and_loses_nothing():
    plant, seen, _ = drive()
    with pytest.raises(ValueError, match="not running"):
        plant.step(plant.x0)
    again = [plant.reset()]
    while not plant.done:
        for bad in (np.full(6, np.nan), np.zeros(5), [np.inf] * 6, "text", np.zeros((2, 3))):
            with pytest.raises(ValueError):
                plant.step(bad)
        with pytest.raises(ValueError, match="not over"):
            plant.metrics()
        again.append(plant.step(list(wander(len(again), again[-1]))))
    assert np.array_equal(part(again, "pcc"), part(seen, "pcc"))


@pytest.mark.parametrize("name", [*KINDS, "preference_curvature"])
def test_nothing_that_a_controller_gets_leads_to_the_plant(name):
    plant, seen, true = drive(name)
    pending, visited = [plant.model, plant.x0, seen[3]], set()
    while pending:
        if id(found := pending.pop()) in visited or isinstance(found, type | types.ModuleType):
            continue
        visited.add(id(found))
        assert not isinstance(found, Plant | Instance | types.MethodType)
        if isinstance(found, np.ndarray):
            assert STEPS not in found.shape
            pending.append(found.base)
        pending += gc.get_referents(found)

    def spoil(k, m):
        chosen = wander(k, m)
        m.upper[:] = m.applied[:] = m.lower[:] = 0
        return chosen

    assert np.array_equal(drive(name, spoil)[2]["applied"], true["applied"])
