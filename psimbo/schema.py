"""The base class of every configuration section, and the value types that the sections share."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from psimbo.errors import suggest_name


class Section(BaseModel):
    """An immutable section of the configuration, in which an unknown key is an error.

    Give every field a `description`, because the manual's reference is generated from these texts.
    Write the text directly in the call of `Field`. The workflow ignores text in that position when
    it checks for changed code, so editing the text reruns no job.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        """Refuse unknown keys, and booleans that pydantic would silently read as 0 or 1."""
        for key, value in data.items() if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest_name(key, cls.model_fields)}")
            if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                raise ValueError(f"{key} cannot be {str(value).lower()}")
        return data


def listed(value: Any) -> Any:
    """Return a list or a tuple as it is, and wrap any other value in a list."""
    return value if isinstance(value, list | tuple) else [value]


# A list with one number for each channel of a signal. A channel is, for example, a unit or a point
# of common coupling. A shorter list is repeated cyclically, so a single number applies to all
# channels.
PerChannel = Annotated[list[float], BeforeValidator(listed), Field(min_length=1)]
