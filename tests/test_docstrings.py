"""The docstrings from which the manual's reference is generated agree with the signatures."""

import inspect
import re

import pytest

import psimbo
from psimbo.control import models
from psimbo.solvers import registry
from psimbo.solvers.names import BUILT_IN

MODELS = [
    name
    for name, function in inspect.getmembers(models, inspect.isfunction)
    if function.__module__ == models.__name__ and not name.startswith("_")
]
PUBLIC = [
    *(f"psimbo:{name}" for name in psimbo.__all__),
    *(f"models:{name}" for name in MODELS),
    *(f"algorithm:{name}" for name in BUILT_IN),
    "gym:FeederEnv",
]


@pytest.fixture(params=PUBLIC)
def public(request):
    """Each public function and class in turn."""
    home, name = request.param.split(":")
    if home == "algorithm":
        return registry.load(name)
    if home == "gym":
        pytest.importorskip("gymnasium")
        from psimbo import gym

        return getattr(gym, name)
    return getattr(psimbo if home == "psimbo" else models, name)


def sections(docstring):
    """Return the text of each section of a NumPy-style docstring, by its heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(docstring or ""), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described_parameters(docstring):
    """Return the names in the Parameters section that have an indented description below them."""
    text = sections(docstring).get("Parameters", "")
    names = []
    for heading, description in re.findall(r"^(\S.*)(\n +\S)?", text, flags=re.M):
        assert description, f"{heading!r} has no description"
        names += [name.strip(" *\\") for name in heading.partition(":")[0].split(",")]
    return names


def accepted_parameters(public):
    """Return the names in a signature. Options that go to a parent class count one by one."""
    parameters = inspect.signature(public).parameters.values()
    if "withheld_options" not in vars(public):
        return {parameter.name for parameter in parameters}
    named = {p.name for p in parameters if p.kind is not p.VAR_KEYWORD}
    return named | set(registry.defaults(public))


def test_the_parameters_section_describes_exactly_the_signature(public):
    assert sorted(described_parameters(public.__doc__)) == sorted(accepted_parameters(public))


def test_there_is_an_example(public):
    assert ">>> " in sections(public.__doc__).get("Examples", "")
