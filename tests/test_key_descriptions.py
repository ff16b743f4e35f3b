"""Every configuration key has a description, since the manual's reference is made from them."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

import psimbo
from psimbo.schema import Section

PACKAGE = Path(psimbo.__file__).parent


def subclasses(base):
    """Return all the classes that derive from `base`, at any depth."""
    return {cls for child in base.__subclasses__() for cls in (child, *subclasses(child))}


def sections():
    """Return every subclass of Section in psimbo, including those that only a late import loads."""
    import_module("psimbo.config.configuration")
    base_names = {cls.__name__ for cls in (Section, *subclasses(Section))}
    for file in PACKAGE.rglob("*.py"):
        nodes = ast.walk(ast.parse(file.read_bytes()))
        bases = [base for node in nodes if isinstance(node, ast.ClassDef) for base in node.bases]
        if any(ast.unparse(base).rpartition(".")[2] in base_names for base in bases):
            module = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
            import_module(module.removesuffix(".__init__"))
    in_psimbo = [cls for cls in subclasses(Section) if cls.__module__.startswith("psimbo.")]
    return sorted(in_psimbo, key=lambda cls: (cls.__module__, cls.__name__))


def undescribed_keys(section):
    return [key for key, field in section.model_fields.items() if not field.description]


@pytest.fixture(scope="module")
def all_sections():
    return sections()


def test_every_key_has_a_description(all_sections):
    missing = [f"{cls.__name__}.{key}" for cls in all_sections for key in undescribed_keys(cls)]
    assert not missing, f"give these keys a Field(description=...): {', '.join(missing)}"


def test_the_search_finds_sections_of_every_layer(all_sections):
    names = {cls.__name__ for cls in all_sections}
    assert {"Config", "TaskScenario", "DispatchKeys", "Loop", "Sine", "ReadOptions"} <= names


def test_a_key_without_a_description_is_detected():
    class Undescribed(Section):
        key: int = 0

    assert undescribed_keys(Undescribed) == ["key"]
