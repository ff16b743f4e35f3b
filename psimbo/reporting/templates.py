"""Load the Jinja templates of the pages, which escape all text and format all numbers alike."""

import base64
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from psimbo.analysis import formatting
from psimbo.home import PACKAGE


def load(name: str) -> jinja2.Template:
    """Load a template by its file name in this folder, or by its path within the package."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([Path(__file__).parent, PACKAGE]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_format_bare_number,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": formatting.number,
        "error": partial(formatting.number, zero_below=formatting.FINEST_ERROR),
        "energy": partial(formatting.number, zero_below=formatting.FINEST_ENERGY),
        "percent_number": partial(
            formatting.number, scale=100.0, zero_below=formatting.FINEST_SHARE
        ),
        "rough": formatting.rough,
        "percent": formatting.percent,
        "fixed": formatting.fixed,
        "interval": formatting.interval,
        "embedded": _embed_picture,
    }
    environment.tests["known"] = pd.notna  # the tables hold NaN where a metric does not apply
    return environment.get_template(name)


def _format_bare_number(value: Any) -> Any:
    """Format a value that a template prints without a filter, if it is a float or None."""
    return formatting.number(value) if value is None or isinstance(value, float) else value


def _embed_picture(picture: bytes) -> str:
    """Return a data URL that holds this PNG file."""
    return "data:image/png;base64," + base64.b64encode(picture).decode()
