"""The options that settle how a file is read."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from psimbo.schema import Section, listed

_SECONDS = {"ms": 0.001, "": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    found = re.fullmatch(r"(?:pt?)?(\d*\.?\d+) *([a-z]*)", value.strip().lower())
    if not found or found[2] not in _SECONDS:
        raise ValueError(f"{value[:60]!r} is no length of time. Write it like 1s, 15min, 1h or 1d")
    return float(found[1]) * _SECONDS[found[2]]


Names = Annotated[list[str], BeforeValidator(listed)]
Interval = Annotated[float, BeforeValidator(_seconds), Field(ge=0.001, le=366 * 86400)]


class ReadOptions(Section):
    """Each is a key of a `file` signal, and a flag of `psimbo profiles` and `psimbo compare`."""

    columns: Names = Field(default_factory=list)
    time_column: str | None = None
    sheet: str | None = None
    member: str | None = None  # of a zip file
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    interval: Interval | None = None  # seconds from one sample to the next
    max_gap: int = Field(8, ge=0)  # the longest run of missing samples that is filled
    text_as_gap: bool = False
    totals: Names | None = (
        None  # the columns that are running totals; by default, detected in a load
    )
