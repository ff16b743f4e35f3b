"""Tune an algorithm by a grid search, and pick the best options that pass a robustness check."""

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
DEFAULT_CANDIDATE: Options = {}  # the candidate that changes none of the algorithm's options
# The largest number of seeds in the robustness check. The number is limited because the check keeps
# each seed's problem instance in memory.
ROBUSTNESS_SEEDS = 5


def tune(settings: Settings, source: InstanceSource) -> dict[str, Any]:
    """Pick an algorithm's options on the tuning seeds, which are never used for reported results.

    The default options are always a candidate. Tuning tends to pick options at the edge of
    stability, and a slightly different microgrid or loop would then be unstable. So the best
    candidate is refused if it does much worse than the defaults under one of the PERTURBATIONS, and
    the next best is tried.

    The result holds the chosen options (`picked`), the refused options with the reasons
    (`refused`), and every candidate's error on every seed.
    """
    seeds = settings["tuning_seeds"]
    candidates, default_row = _candidates_with_default(settings)
    nominal: list[Trial] = []
    columns, temporary = [], False
    for seed in seeds:
        instance = source.generate(seed)
        trial = Trial(settings["options"], seed, instance, preparation.reference(instance))
        column, failed_temporarily = _run_candidates(settings, candidates, [trial])
        columns.append(column)
        temporary |= failed_temporarily
        if len(nominal) < ROBUSTNESS_SEEDS:
            nominal.append(trial)
    errors = np.hstack(columns)

    @cache
    def perturbed_trials(condition: str) -> list[Trial]:
        return PERTURBATIONS[condition](settings, nominal)

    @cache
    def errors_under(condition: str, row: int) -> Array:
        return np.asarray(
            _run_candidates(settings, [candidates[row]], perturbed_trials(condition))[0][0]
        )

    def refusal(row: int) -> dict[str, Any]:
        """Return why the candidate in this row is refused, or an empty dict if it passes."""
        for condition in filter(perturbed_trials, PERTURBATIONS):
            perturbed_errors = errors_under(condition, row)
            # A candidate passes if its perturbed error is near the defaults' error, either without
            # or with the perturbation. The first comparison often makes it unnecessary to run the
            # defaults with the perturbation.
            if tuning.reason_to_refuse(
                perturbed_errors, errors[default_row, :ROBUSTNESS_SEEDS]
            ) and (
                why := tuning.reason_to_refuse(
                    perturbed_errors, errors_under(condition, default_row)
                )
            ):
                return {"options": candidates[row], "condition": condition, "why": why}
        return {}

    refused = []
    for row in tuning.ranking(errors):
        if row == default_row or not (entry := refusal(row)):
            break
        refused.append(entry)
    return {
        "picked": candidates[row],
        "refused": refused,
        "seeds": seeds,
        "candidates": candidates,
        "cumulative_errors": [
            [None if math.isnan(error) else error for error in per_seed]
            for per_seed in errors.tolist()
        ],
        # If every run failed, perhaps for lack of a file or a library, the next run tunes again.
        "try_again": temporary and bool(np.isnan(errors).all()),
    }


def _candidates_with_default(settings: Settings) -> tuple[list[Options], int]:
    """Return the candidates, and the index of the one that equals the default options.

    If no candidate equals the defaults, the defaults are appended. They come last, so that in a tie
    an explicitly listed candidate wins. The defaults of a user's class are not looked up, because
    that would load the user's code.
    """
    solver, candidates = settings["solver"], settings["candidates"]
    defaults = (registry.defaults(registry.load(solver)) or {}) if solver in BUILT_IN else {}
    defaults.pop("delay", None)  # the scenario sets the delay
    defaults = {"beta": settings["beta"]} | defaults | settings["options"]
    for row, candidate in enumerate(candidates):
        if all(item in defaults.items() for item in candidate.items()):
            return candidates, row
    return [*candidates, DEFAULT_CANDIDATE], len(candidates)


def _run_candidates(
    settings: Settings, candidates: list[Options], seed_trials: list[Trial]
) -> tuple[Array, bool]:
    """Run every candidate on every trial.

    Return the errors, and whether any run failed for a reason that may be temporary. The errors
    have a row for each candidate and a column for each trial. An error is the task's score if the
    task has one, and otherwise the cumulative tracking error. A failed run gives NaN.
    """
    runs = [
        replace(trial, options=trial.options | candidate)
        for candidate in candidates
        for trial in seed_trials
    ]
    errors, temporary = [], False
    for record in trials.run_trials(settings | {"floor": False}, runs):
        if record["try_again"] and record["status"] == "crashed":
            raise MachineFault(f"{settings['solver']}: {record['detail']}. Run again.")
        temporary |= bool(record["try_again"])
        metric = "score" if "score" in record else "cumulative_error"
        errors.append(float(record.get(metric, math.nan)))
    return np.reshape(errors, (len(candidates), len(seed_trials))), temporary


def _without_limits(settings: Settings, nominal: list[Trial]) -> list[Trial]:
    """Return the trials with the units' limits removed, or [] if there are none to remove.

    Active limits can hide the directions in which a step size is unstable. A feeder with a power
    flow makes no sense without limits, so the result is [] for such a feeder too.
    """
    first = nominal[0].instance
    if first.network or first.outputs or np.isinf([first.lower[0], first.upper[0]]).all():
        return []
    infinite = np.full((1, first.size), np.inf)
    unlimited = (
        replace(t.instance, lower=-infinite, upper=infinite, ratings=infinite[0]) for t in nominal
    )
    return [
        replace(trial, instance=instance, optimum=preparation.reference(instance))
        for trial, instance in zip(nominal, unlimited, strict=True)
    ]


def _off_by_one(*keys: tuple[str, int]) -> Callable[[Settings, list[Trial]], list[Trial]]:
    """Return a function that changes one loop setting, such as the delay, in each trial.

    Each of `keys` is a pair of a key's name and the number of steps to add to its value. The first
    trial uses the first pair, the next trial the next pair, and so on in a cycle.
    """

    def perturb(settings: Settings, nominal: list[Trial]) -> list[Trial]:
        perturbed = []
        for index, trial in enumerate(nominal):
            key, shift = keys[index % len(keys)]
            loop = asdict(Loop(**settings["loop"]).drawn(trial.seed))
            del loop["noise"]  # a key of the scenario, and not of its loop
            loop[key] = min(max(loop[key] + shift, -MAX_DELAY), MAX_DELAY)
            perturbed.append(replace(trial, loop=Loop(**loop)))
        return perturbed

    return perturb


# The conditions of the robustness check, keyed by the names that appear in the tuning results.
PERTURBATIONS = {
    "without limits": _without_limits,
    "with a delay told wrong by one": _off_by_one(("delay", 1), ("told_delay", 1)),
    "with a skew of one step": _off_by_one(("skew", 1), ("skew", -1)),
}
