"""Names that decide results, and that a reorganisation must therefore keep.

The name of a random stream seeds its draws, and a fingerprint finds the recorded results.
"""

import hashlib
from types import SimpleNamespace

import pytest

import psimbo
from psimbo.config import configuration, shipped
from psimbo.config.cases import Cases
from psimbo.config.identity import fingerprint
from psimbo.problems import draws

FINGERPRINTS = {
    "default": "7e15478baf01",
    "quick": "c67f8360ddcc",
    "grid": "109810afd15c",
    "voltage": "ef7b00c622ca",
    "stress": "2dac4c1d3ca7",
    "dispatch": "e93084291bb0",
    "unbalanced": "67e8880ec9cb",
    "voltage_quick": "2485753c50c8",
    "dispatch_quick": "3ed750cc3803",
    "unbalanced_quick": "650944476c88",
}
STREAMS = {
    "stress_field": "H J U1/0 U1/1 jitter load/product1/clouds1 loop/delay loop/jitter loop/lag "
    "loop/loss loop/model_error loop/noise loop/skew loop/told_error loss model "
    "noise u2 u3 ",
    "cloudy": "H J U1/0 U1/1 jitter load/product1/clip2/noise1 loss u2 u3 ",
    "dispatch_drawn": "availability check jitter load/noise1 loop/delay loop/jitter loop/lag "
    "loop/loss loop/model_error loop/noise loop/skew loop/told_error loss model "
    "noise signal ",
    "cigre_mv": "check jitter loss weights window ",
}


@pytest.mark.parametrize("name", shipped.BENCHMARKS)
def test_a_shipped_configuration_keeps_its_fingerprint(name):
    assert fingerprint(Cases(configuration.load(shipped.read(name))).suite) == FINGERPRINTS[name]


@pytest.mark.parametrize("scenario", STREAMS)
def test_a_scenario_keeps_the_names_of_its_random_streams(scenario, monkeypatch):
    names = set()

    def sha256(name):
        names.add(name.decode())
        return hashlib.sha256(name)

    monkeypatch.setattr(draws, "hashlib", SimpleNamespace(sha256=sha256))
    psimbo.make_plant(scenario, steps=16, start="zero")
    assert names == set(STREAMS[scenario].split())
