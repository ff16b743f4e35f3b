"""Reword the reader's advice for the command line.

Every error and note about a measurement file names its cure as a key of a `file` signal, between
backticks: `columns`, or with a value in YAML, `max_gap: 12`. That is right in a configuration and
in Python. `psimbo profiles` and `psimbo compare` take flags instead, and reword the text here.
"""

import re
import shlex

import yaml

from psimbo.io.measurements.options import ReadOptions

FLAGS = {
    key: "--" + key.replace("_", "-")
    for key in (*ReadOptions.model_fields, "scale", "peak", "upsample")
} | {"columns": "--column", "totals": "--total"}

# A quoted cell or name is the user's own text, and is matched only to be left as it is.
_QUOTED = r"""(?<!\w)'(?:[^'\\]|\\.)*'|(?<!\w)"(?:[^"\\]|\\.)*\""""
_KEY = re.compile(rf"{_QUOTED}|`({'|'.join(FLAGS)})(?:: ([^`]+))?`")
_REFUSED = re.compile(rf"^(?:\S+\.load\.)?({'|'.join(FLAGS)})(?:\.\d+)?:", re.MULTILINE)


def with_flags(text: str) -> str:
    """Return the text with each key of a `file` signal replaced by its command-line flag."""
    return _KEY.sub(lambda found: _flag(found[1], found[2]) if found[1] else found[0], text)


def about_file(text: str, path: str) -> str:
    """Return the text with flags if it concerns the file at `path`, and otherwise as it is.

    That is a message which starts with the path, or which refuses the value of an option.
    """
    if text.startswith(path):
        return path + with_flags(text.removeprefix(path))
    return _REFUSED.sub(lambda found: f"{FLAGS[found[1]]}:", text)


def _flag(key: str, value: str | None) -> str:
    if value in (None, "true"):
        return FLAGS[key]
    if (key, value) == ("totals", "[]"):
        return "--no-totals"
    try:
        parsed = yaml.load(str(value), yaml.BaseLoader)
    except yaml.YAMLError:  # a column's name that holds a backtick
        parsed = value
    words = parsed if isinstance(parsed, list) else [parsed]
    return " ".join(f"{FLAGS[key]} {shlex.quote(str(word))}" for word in words)
