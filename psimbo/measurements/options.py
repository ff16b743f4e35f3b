"""The options that settle how a file is read."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from psimbo.schema import Section, listed


class ReadOptions(Section):
    """Each is a key of a `file` signal, and a flag of `psimbo profiles` and `psimbo compare`."""

    columns: Annotated[list[str], BeforeValidator(listed)] = Field(default_factory=list)
    time_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    max_gap: int = Field(8, ge=0)  # the longest run of missing samples that is filled
    text_as_gap: bool = False
