"""Reword errors and notes about a measurement file so that they name command-line flags.

Such a message often suggests an option as the remedy. It names the option by its key in a `file`
signal, which is the part of a configuration that reads a time series from a file. The key stands
between backticks, either alone, as in `columns`, or with a YAML value, as in `max_gap: 12`. That
form suits a configuration file and Python. `psimbo profiles` and `psimbo compare` have flags
instead of keys, so they pass each message through this module.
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

# Text in quotation marks is a cell or a name from the user's file. The pattern matches such text
# only to skip it, so that nothing inside it is mistaken for a key.
_QUOTED = r"""(?<!\w)'(?:[^'\\]|\\.)*'|(?<!\w)"(?:[^"\\]|\\.)*\""""
_KEY = re.compile(rf"{_QUOTED}|`({'|'.join(FLAGS)})(?:: ([^`]+))?`")
# This pattern matches a key at the start of a line, which is how a validation error names the key.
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
    # The YAML is invalid if a backtick in a column's name has cut the value short.
    except yaml.YAMLError:
        parsed = value
    words = parsed if isinstance(parsed, list) else [parsed]
    return " ".join(f"{FLAGS[key]} {shlex.quote(str(word))}" for word in words)
