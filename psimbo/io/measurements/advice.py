"""Reword the reader's errors and notes for the command line.

A message about a measurement file often suggests an option as the remedy. The option is a key of a
`file` signal, and stands between backticks. It is either alone, as in `columns`, or has a YAML
value, as in `max_gap: 12`. That form suits a configuration file and Python. `psimbo profiles` and
`psimbo compare` take flags instead, so they pass each message through this module.
"""

import re
import shlex

import yaml

from psimbo.io.measurements.options import ReadOptions

# The command-line flag for each key of a `file` signal.
FLAGS = {
    key: "--" + key.replace("_", "-")
    for key in (*ReadOptions.model_fields, "scale", "peak", "upsample")
} | {"columns": "--column", "totals": "--total"}

# A quoted cell or name comes from the user's file. It is matched so that it can be left unchanged.
_QUOTED = r"""(?<!\w)'(?:[^'\\]|\\.)*'|(?<!\w)"(?:[^"\\]|\\.)*\""""
_KEY = re.compile(rf"{_QUOTED}|`({'|'.join(FLAGS)})(?:: ([^`]+))?`")
# The key at the start of a line of a validation error.
_REFUSED = re.compile(rf"^(?:\S+\.load\.)?({'|'.join(FLAGS)})(?:\.\d+)?:", re.MULTILINE)


def with_flags(text: str) -> str:
    """Return the text with each key of a `file` signal replaced by its command-line flag."""
    return _KEY.sub(lambda match: _format_flag(match[1], match[2]) if match[1] else match[0], text)


def about_file(text: str, path: str) -> str:
    """Return a message with flags in place of keys, if the message concerns the file at `path`.

    A message concerns the file if it starts with the path, or rejects the value of a field of
    `ReadOptions`. Other messages are returned unchanged.
    """
    if text.startswith(path):
        return path + with_flags(text.removeprefix(path))
    return _REFUSED.sub(lambda match: f"{FLAGS[match[1]]}:", text)


def _format_flag(key: str, value: str | None) -> str:
    """Return the command-line words that correspond to a key and its YAML value, if it has one."""
    if value in (None, "true"):
        return FLAGS[key]
    if (key, value) == ("totals", "[]"):
        return "--no-totals"
    try:
        parsed = yaml.load(str(value), yaml.BaseLoader)
    # A backtick in a column's name has cut the value short.
    except yaml.YAMLError:
        parsed = value
    words = parsed if isinstance(parsed, list) else [parsed]
    return " ".join(f"{FLAGS[key]} {shlex.quote(str(word))}" for word in words)
