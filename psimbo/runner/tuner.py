"""Tune an algorithm: rank its candidate options, and pick the best that is safe."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from typing import Any

import numpy as np

from psimbo.analysis import tuning
from psimbo.arrays import Array
from psimbo.errors import MachineFault
from psimbo.problems.loop import Loop
from psimbo.runner import trials
from psimbo.runner.trials import Settings, Trial
from psimbo.sizes import MAX_DELAY
from psimbo.solvers import registry
from psimbo.solvers.names import BUILT_IN
from psimbo.tasks import preparation
from psimbo.tasks.task import InstanceSource

Options = dict[str, Any]
DEFAULTS: Options = {}  # the candidate that changes none of the algorithm's options
GUARD_SEEDS = 5  # at most so many are run under other conditions, and so kept in memory


def tune(settings: Settings, source: InstanceSource) -> dict[str, Any]:
    """Pick on seeds that are never reported. The default options are always a candidate.

    The best is refused if it does much worse than they do under one of `CONDITIONS`, since tuning
    leads to the brink of stability, which another microgrid or loop lies beyond. Then the next is
    tried.
    """
    seeds, (candidates, default) = settings["tuning_seeds"], _with_defaults(settings)
    home: list[Trial] = []
    columns, temporary = [], False
    for seed in seeds:
        instance = source.generate(seed)
        trial = Trial(settings["options"], seed, instance, preparation.reference(instance))
        column, may_change = _errors(settings, candidates, [trial])
        columns.append(column)
        temporary |= may_change
        if len(home) < GUARD_SEEDS:
            home.append(trial)
    errors = np.hstack(columns)

    @cache
    def changed(condition: str) -> list[Trial]:
        return CONDITIONS[condition](settings, home)

    @cache
    def under(condition: str, row: int) -> Array:
        return np.asarray(_errors(settings, [candidates[row]], changed(condition))[0][0])

    def refusal(row: int) -> dict[str, Any]:
        for condition in filter(changed, CONDITIONS):
            found = under(condition, row)
            # What the defaults leave in the scenario itself is no swing, and spares their runs.
            if tuning.objection(found, errors[default, :GUARD_SEEDS]) and (
                why := tuning.objection(found, under(condition, default))
            ):
                return {"options": candidates[row], "condition": condition, "why": why}
        return {}

    refused = []
    for row in tuning.ranking(errors):
        if row == default or not (entry := refusal(row)):
            break
        refused.append(entry)
    return {
        "picked": candidates[row],
        "refused": refused,
        "seeds": seeds,
        "candidates": candidates,
        "cumulative_errors": [[None if math.isnan(e) else e for e in of] for of in errors.tolist()],
        # Nothing ran, perhaps for want of a file or a library, so the next run tunes again.
        "try_again": temporary and bool(np.isnan(errors).all()),
    }


def _with_defaults(settings: Settings) -> tuple[list[Options], int]:
    """The candidates, and which of them is the default. One that is added comes last, so that it
    loses a tie to a candidate that spells it out. A user's class is not loaded to find that."""
    solver, candidates = settings["solver"], settings["candidates"]
    usual = (registry.defaults(registry.load(solver)) or {}) if solver in BUILT_IN else {}
    usual.pop("delay", None)  # the scenario tells it
    usual = {"beta": settings["beta"]} | usual | settings["options"]
    for row, candidate in enumerate(candidates):
        if all(item in usual.items() for item in candidate.items()):
            return candidates, row
    return [*candidates, DEFAULTS], len(candidates)


def _errors(
    settings: Settings, candidates: list[Options], seeds: list[Trial]
) -> tuple[Array, bool]:
    """Return the errors, as candidates × seeds, and whether a run failed for a passing reason."""
    tried = [replace(t, options=t.options | c) for c in candidates for t in seeds]
    errors, temporary = [], False
    for record in trials.records(settings | {"floor": False}, tried):
        if record["try_again"] and record["status"] == "crashed":
            raise MachineFault(f"{settings['solver']}: {record['detail']}. Run again.")
        temporary |= bool(record["try_again"])
        metric = "score" if "score" in record else "cumulative_error"
        errors.append(float(record.get(metric, math.nan)))
    return np.reshape(errors, (len(candidates), len(seeds))), temporary


def _without_limits(settings: Settings, home: list[Trial]) -> list[Trial]:
    """Limits that bind hide the directions in which a step is too long. Only a linear microgrid
    means anything without them."""
    first = home[0].instance
    if first.network or first.outputs or np.isinf([first.lower[0], first.upper[0]]).all():
        return []
    none = np.full((1, first.size), np.inf)
    freed = (replace(t.instance, lower=-none, upper=none, ratings=none[0]) for t in home)
    return [
        replace(trial, instance=instance, optimum=preparation.reference(instance))
        for trial, instance in zip(home, freed, strict=True)
    ]


def _off_by_one(*keys: tuple[str, int]) -> Callable[[Settings, list[Trial]], list[Trial]]:
    """Each seed's own loop, with a step added to a key. The seeds take the `keys` in turn."""

    def changed(settings: Settings, home: list[Trial]) -> list[Trial]:
        moved = []
        for index, trial in enumerate(home):
            key, step = keys[index % len(keys)]
            loop = asdict(Loop(**settings["loop"]).drawn(trial.seed))
            del loop["noise"]  # which is a key of the scenario
            loop[key] = min(max(loop[key] + step, -MAX_DELAY), MAX_DELAY)
            moved.append(replace(trial, loop=Loop(**loop)))
        return moved

    return changed


CONDITIONS = {
    "without limits": _without_limits,
    "with a delay told wrong by one": _off_by_one(("delay", 1), ("told_delay", 1)),
    "with a skew of one step": _off_by_one(("skew", 1), ("skew", -1)),
}
