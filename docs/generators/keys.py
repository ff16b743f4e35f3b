"""The reference of the configuration's keys, from the JSON Schemas of its pydantic classes."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from generators.markdown import block, code, from_docstring, paragraphs, table
from psimbo.config import configuration
from psimbo.tasks.scenario import TaskScenario

Schema = dict[str, Any]
PLAIN_TYPES = {"string": "text", "object": "mapping", "array": "list", "null": "`null`"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
BOUNDS |= {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}  # pydantic's own names, after a validator
RANGE = "[range](#ranges)"
LONGEST_DEFAULT = 40  # characters; a longer default is left to the file that states it


class KeyTables:
    """Writes a table for the keys of a class, and one for each section that it nests."""

    def __init__(self, model: type[BaseModel]) -> None:
        self.root = model.model_json_schema()

    def resolve(self, schema: Schema) -> Schema:
        """Return the definition that a schema refers to, or else the schema itself."""
        if "$ref" not in schema:
            return schema
        return dict(self.root["$defs"][schema["$ref"].rpartition("/")[2]])

    def alternatives(self, schema: Schema) -> Iterator[Schema]:
        """Yield each form that a value may take. All kinds of signal count as one form."""
        schema = self.resolve(schema)
        forms = schema.get("anyOf") or schema.get("oneOf")
        if not forms or "discriminator" in schema:
            yield schema
            return
        for form in forms:
            yield from self.alternatives(form)

    def describe(self, schema: Schema) -> str:
        """Return in words which values a schema accepts."""
        return " or ".join(dict.fromkeys(map(self._describe_form, self.alternatives(schema))))

    def _describe_form(self, form: Schema) -> str:
        if "discriminator" in form:
            return "[signal](#signals)"
        if "properties" in form:
            return "section" if _is_section(form) else RANGE
        if "enum" in form or "const" in form:
            return code(*form.get("enum") or [form["const"]])
        if "prefixItems" in form:
            return f"[{'; '.join(map(self.describe, form['prefixItems']))}]"
        kind: str = form.get("type", "any value")
        kind = PLAIN_TYPES.get(kind, kind)
        if isinstance(entry := form.get("items", form.get("additionalProperties")), dict) and entry:
            inner = self.describe(entry)
            kind += f" of ({inner})" if " or " in inner else f" of {inner}"
        bounds = [f"{sign} {form[key]:,.12g}" for key, sign in BOUNDS.items() if key in form]
        return f"{kind} {' and '.join(bounds)}".strip()

    def rows(self, section: Schema, shipped: dict[str, Any]) -> Iterator[list[str]]:
        """Yield a row for each key. `shipped` holds the values that the default files give."""
        for key, schema in section["properties"].items():
            is_section = any(map(_is_section, self.alternatives(schema)))
            value = shipped.get(key, schema.get("default"))
            default = json.dumps(value, ensure_ascii=False)
            if key not in shipped and key in section.get("required", ()):
                default = "required"
            elif value is None or value == "" or is_section:
                default = ""
            elif len(default) <= LONGEST_DEFAULT:
                default = code(default.replace('"', ""))
            else:
                default = "see [config/](../../config)"
            yield [code(key), self.describe(schema), default, schema.get("description", "")]

    def nested(self, section: Schema, path: str, shipped: dict[str, Any]) -> Iterator[str]:
        """Yield a heading and a table for each section within this one, at any depth."""
        for key, schema in section["properties"].items():
            for form in self.alternatives(schema):
                name, values = path + key, shipped.get(key) or {}
                if isinstance(entry := form.get("additionalProperties"), dict):
                    name, values, form = f"{name}.NAME", {}, self.resolve(entry)
                if _is_section(form):
                    yield f"### `{name}`"
                    yield _key_table(list(self.rows(form, values)))
                    yield from self.nested(form, f"{name}.", values)


def _is_section(form: Schema) -> bool:
    return "properties" in form and "between" not in form["properties"]


def _key_table(rows: list[list[str]]) -> str:
    return table(["Key", "Values", "Default", "Description"], rows) if rows else ""


@block
def top_level_keys() -> str:
    """List the keys outside the scenarios, with the defaults of the shipped configuration."""
    keys, shipped = KeyTables(configuration.Config), configuration.load().model_dump(mode="json")
    own = list(keys.rows(keys.root, shipped))
    return paragraphs(_key_table(own), *keys.nested(keys.root, "", shipped))


@block
def scenario_keys() -> str:
    """List the keys of a scenario, with those of its sections."""
    keys, usage = KeyTables(TaskScenario), KeyTables(configuration.Usage)
    own = [*keys.rows(keys.root, {}), *usage.rows(usage.root, {})]
    return paragraphs(_key_table(own), *keys.nested(keys.root, "", {}))


@block
def signal_keys() -> str:
    """List each kind of signal with its keys."""
    keys, parts = KeyTables(TaskScenario), []
    (signal,) = keys.alternatives(keys.root["properties"]["load"])
    for kind in map(keys.resolve, signal["oneOf"]):
        name = kind["properties"]["kind"]["const"]
        rows = [row for row in keys.rows(kind, {}) if row[0] != code("kind")]
        parts += [f"### `{name}`", from_docstring(kind.get("description")), _key_table(rows)]
    return paragraphs(*parts)
