"""Collect the notes on a scenario's signals that do not depend on the seed.

A note is a sentence that says what was assumed, ignored or changed in the user's input. Two kinds
of note are not collected here: notes on a network, and notes that arise while the problem for one
seed is generated. The code that generates the problems reports those.
"""

from collections.abc import Iterator

from psimbo.problems.scenario import Scenario
from psimbo.problems.signals import (
    FEWEST_SAMPLES,
    ArraySignal,
    Clouds,
    Constant,
    Measured,
    Regulation,
    Signal,
    Sum,
)


def notes_on_signals(scenario: Scenario) -> list[str]:
    """Return the notes from reading the scenario's files and aligning them, without repeats."""
    notes: list[str] = []
    for key, root in scenario.signals_by_key().items():
        notes += _notes_on_lists(key, root, scenario)
        for signal in root.measured():
            series_notes = [*signal.series().notes, *_notes_on_size(key, signal, scenario)]
            notes += [f"{signal.name}: {note}" for note in series_notes]
    if scenario.measured():
        scenario.aligned(notes)
        notes += _notes_on_rates(scenario)
    return list(dict.fromkeys(notes))


def _notes_on_lists(key: str, root: Signal, scenario: Scenario) -> Iterator[str]:
    """Yield a note for each list in a signal that the user may have meant differently.

    A list of numbers could be meant as a sum, as a value for each channel, or as a time series.
    """
    for signal in root.walk():
        terms = signal.terms if isinstance(signal, Sum) else []
        if len(terms) > 1 and all(isinstance(term, Constant) for term in terms):
            yield (
                f"`{key}` has a list of {len(terms)} constants, which are added up. For a value "
                "for each channel, write `{kind: constant, value: [...]}`; for a value for each "
                "step, write `{kind: samples, values: [...]}`"
            )
        if len(terms) > 1 and all(isinstance(term, ArraySignal) for term in terms):
            yield (
                f"`{key}` has a list of {len(terms)} time series, which are added up. For a series "
                "for each channel, give one table with a row for each step"
            )
        if isinstance(signal, Constant) and FEWEST_SAMPLES <= len(signal.value) == scenario.steps:
            yield (
                f"`{key}` is constant in time, and its {len(signal.value)} values go to the "
                "channels. For a value for each step, write `{kind: samples, values: [...]}`"
            )


def _notes_on_size(key: str, signal: Measured, scenario: Scenario) -> Iterator[str]:
    """Yield a note if a series has more rows or more columns than the scenario needs."""
    steps = scenario.steps or 0
    if isinstance(signal, ArraySignal) and not signal.is_dated() and signal.length() > steps > 0:
        yield f"it covers {signal.length():,} steps, of which the first {steps:,} are used"
    channels, what = (scenario.ders, "DER") if key == "availability" else (scenario.pccs, "PCC")
    if not scenario.grid and (count := signal.shape()[1]) > channels:
        remedy = "" if isinstance(signal, ArraySignal) else "; `columns` chooses which to use"
        yield (
            f"it has {count} columns for {channels} {what}(s), so the spare ones are added to the "
            f"first ones in turn{remedy}"
        )


def _notes_on_rates(scenario: Scenario) -> Iterator[str]:
    """Yield a note for each signal whose sampling interval had to be adapted to the step."""
    step, timed = scenario.step_seconds(), [s for s in scenario.measured() if s.seconds()]
    needs_seconds = any(isinstance(signal, Clouds | Regulation) for signal in scenario.signals())
    # Interpolation gets a note only if psimbo chose `upsample`, and not if the user did.
    resampled = scenario.task_keys() or len({signal.seconds() for signal in timed}) > 1
    for signal in timed:
        rate = f"{signal.name}: it has a sample every {signal.seconds():g} s"
        if abs(signal.seconds() / signal.upsample / step - 1.0) > 1e-6:
            yield f"{rate}, but runs at {signal.upsample} step(s) of {step:g} s for each sample"
        elif resampled and signal.upsample > 1 and not signal.hold:
            yield f"{rate}, and is interpolated to steps of {step:g} s; `hold: true` repeats it"
    if timed and needs_seconds and step != 1.0:
        yield (
            f"`clouds` and `regulation` move on by one second in each step, but the files make a "
            f"step {step:g} s long"
        )
