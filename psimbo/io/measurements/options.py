"""The options with which a user overrides the reader's guesses about a measurement file."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from psimbo.schema import Section, listed

_SECONDS_PER_UNIT = {
    "ms": 0.001,
    "": 1,
    "s": 1,
    "sec": 1,
    "m": 60,
    "min": 60,
    "h": 3600,
    "d": 86400,
}


def _parse_duration(value: Any) -> Any:
    """Convert a text such as `15min` or `PT1H` to seconds. Return any other type unchanged."""
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"(?:pt?)?(\d*\.?\d+) *([a-z]*)", value.strip().lower())
    if not match or match[2] not in _SECONDS_PER_UNIT:
        raise ValueError(f"{value[:60]!r} is no length of time. Write it like 1s, 15min, 1h or 1d")
    return float(match[1]) * _SECONDS_PER_UNIT[match[2]]


Names = Annotated[list[str], BeforeValidator(listed)]
# A sampling interval in seconds, from a millisecond to a leap year.
Interval = Annotated[float, BeforeValidator(_parse_duration), Field(ge=0.001, le=366 * 86400)]


class ReadOptions(Section):
    """The options for reading a measurement file.

    Each option is both a key of a ``file`` signal in a configuration, and a flag of the commands
    ``psimbo profiles`` and ``psimbo compare``.
    """

    columns: Names = Field(
        default_factory=list,
        description="The names of the columns to use, in any letter case. By default, every column "
        "of numbers is used, except for labels such as row numbers and meter numbers.",
    )
    time_column: str | None = Field(
        default=None,
        description="The name of the column with the time stamps. By default, it is the first "
        "column that holds dates.",
    )
    sheet: str | None = Field(
        default=None,
        description="The name of the sheet to read in an xlsx file. By default, it is the first "
        "visible sheet with several time-stamped rows.",
    )
    member: str | None = Field(
        default=None,
        description="The name of the file to read in a zip file that holds several.",
    )
    encoding: str | None = Field(
        default=None,
        description="The text encoding of a CSV file, such as utf-8 or cp1252. By default, the "
        "encoding is detected.",
    )
    decimal: Literal[".", ","] | None = Field(
        default=None,
        description="The decimal mark, which is a point or a comma. By default, it is inferred "
        "from the numbers and the delimiter.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None,
        description="The order of day, month and year in the dates. By default, the order is "
        "inferred, and ambiguous dates are an error.",
    )
    timezone: str | None = Field(
        default=None,
        description="The time zone of stamps that have no UTC offset, such as Europe/Berlin. By "
        "default, daylight-saving changes are inferred from missing and repeated hours; UTC turns "
        "that off.",
    )
    interval: Interval | None = Field(
        default=None,
        description="The time between rows that have no stamps, or the length of a numbered "
        "period. It is a number of seconds, or a text such as 1s, 15min, 1h or 1d.",
    )
    max_gap: int = Field(
        default=8,
        ge=0,
        description="The longest gap that is filled, in samples. A longer gap is an error.",
    )
    text_as_gap: bool = Field(
        default=False,
        description="Whether text in a column of numbers counts as a missing value. By default, "
        "such text is an error.",
    )
    totals: Names | None = Field(
        default=None,
        description="The names of the columns that are running totals, such as meter readings, "
        "which a simulation replaces by their differences. By default, totals are detected, but "
        "only in a load. An empty list says that there are none.",
    )
