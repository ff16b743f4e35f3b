"""A dispatch's precision, against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest

from psimbo.analysis.parts import limits
from psimbo.analysis.parts.run import FinishedRun
from psimbo.tasks.dispatch import metrics
from psimbo.tasks.dispatch.request import Request

STEPS = 2000  # of one second, of which the last 1,900 count
SCHEDULE = -900.0
TIME = np.arange(STEPS)


@pytest.fixture
def precision(monkeypatch):
    """Measure a run from the change in import that was asked for and the one that was given."""
    monkeypatch.setattr(limits, "score", lambda run: 0.0)

    def measure(asked, given):
        request = Request(np.full(STEPS, SCHEDULE), np.full(STEPS, np.inf), 1000.0)
        instance = SimpleNamespace(
            parts={"dispatch": vars(request)},
            pcc=SimpleNamespace(reference=SCHEDULE + asked[:, None]),
            **{"steps": STEPS, "seconds": 1.0, "outputs": None},
        )
        trace = SimpleNamespace(pcc=SCHEDULE + given[:, None])
        return metrics.measure(FinishedRun(instance, {}, trace)).get("precision")

    return measure


def square_wave(time):
    return np.where(time % 100 < 50, 500.0, -500.0)


@pytest.mark.parametrize("phase", range(10))
def test_a_late_square_wave_has_the_same_precision_at_every_phase(precision, phase):
    # For 3 s of every 50 it misses by twice the amplitude. Samples 10 s apart give 0.6 or 1.
    found = precision(square_wave(TIME + phase), square_wave(TIME + phase - 3))
    assert found == pytest.approx(1.0 - 2.0 * 3 / 50)


@pytest.mark.parametrize("delay", [0, 2, 10])
def test_a_late_sine_misses_by_the_chord_of_its_delay(precision, delay):
    asked, given = (500.0 * np.sin(2.0 * np.pi * t / 380) for t in (TIME, TIME - delay))
    chord = 2.0 * np.sin(np.pi * delay / 380)
    assert precision(asked, given) == pytest.approx(1.0 - chord, abs=1e-4)


@pytest.mark.parametrize(("gain", "wanted"), [(0.8, 0.8), (1.2, 0.8), (0.0, 0.0), (-1.0, -1.0)])
def test_a_wrong_gain_costs_its_error(precision, gain, wanted):
    assert precision(square_wave(TIME), gain * square_wave(TIME)) == pytest.approx(wanted)


def test_a_request_shorter_than_ten_seconds_counts_and_no_request_has_no_precision(precision):
    pulse = np.where((TIME > 502) & (TIME < 508), 500.0, 0.0)
    assert precision(pulse, 0.5 * pulse) == pytest.approx(0.5)
    assert precision(0.0 * pulse, pulse) is None
