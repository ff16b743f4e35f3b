"""How a scenario's loop differs from the ideal one. docs/loop.md explains each key."""

from dataclasses import dataclass
from typing import Annotated, Any, Generic, Self, TypeVar

from pydantic import Discriminator, Field, GetPydanticSchema, Tag, model_validator

from psimbo.problems.draws import stream
from psimbo.schema import Section
from psimbo.sizes import MAX_DELAY

MAX_PERIOD = 100_000  # steps: more than a day of seconds
FORMS = ("one number", "a range")
Number = TypeVar("Number", bound=float)


class Between(Section, Generic[Number]):
    """A number that each seed draws evenly from a range. A whole one may be either end."""

    between: tuple[Number, Number]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.between[0] > self.between[1]:
            raise ValueError("`between` needs its lower end first")
        return self


def _or_range(kind: Any) -> GetPydanticSchema:
    """Validates a number of this kind, or a range of such."""
    forms = Annotated[kind, Tag(FORMS[0])] | Annotated[Between[kind], Tag(FORMS[1])]
    which = Discriminator(lambda value: FORMS[isinstance(value, dict | Between)])
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(Annotated[forms, which]))


def _whole(low: int, high: int) -> GetPydanticSchema:
    return _or_range(Annotated[int, Field(ge=low, le=high)])


def _real(**bounds: Any) -> GetPydanticSchema:
    return _or_range(Annotated[float, Field(ge=0.0, **bounds)])


Steps = Annotated[int | Between[int], _whole(0, MAX_DELAY)]
Offset = Annotated[int | Between[int], _whole(-MAX_DELAY, MAX_DELAY)]
Share = Annotated[float | Between[float], _real(lt=1.0)]
Deviation = Annotated[float | Between[float], _real()]


class Loop(Section):
    """As configured, so any number may be a range."""

    delay: Steps = 0  # the age of a measurement
    delay_known: bool = True
    told_delay: Steps | None = None  # by default the true one if that is known, and else 0
    told_error: Offset = 0  # added to the delay that is told
    jitter: Steps = 0  # the most that a measurement takes beyond `delay`
    skew: Offset = 0
    loss: Share = 0.0  # of the measurements
    lag: Share = 0.0  # of its last answer that a device keeps
    model_error: Annotated[float | Between[float], _real(le=0.5)] = 0.0  # of each sensitivity
    model_known: bool = True  # false leaves controllers with no model of the outputs
    period: Annotated[int | Between[int], _whole(1, MAX_PERIOD)] = 1  # steps a set-point
    late_limits: bool = False  # the available power is as late and as lossy as all else
    foresight: bool = False  # controllers get the next step's limits

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.late_limits and self.foresight:
            raise ValueError("limits cannot be both late and foreseen; drop one of the two keys")
        return self

    def drawn(self, seed: int, noise: float | Between[float] = 0.0) -> "Faults":
        """The loop of one seed, with the scenario's `noise`."""
        values = {key: draw(value, seed, key) for key, value in (*self, ("noise", noise))}
        known, told = values.pop("delay_known"), values["told_delay"]
        told = values["delay"] * known if told is None else told
        values["told_delay"] = min(max(told + values.pop("told_error"), 0), MAX_DELAY)
        return Faults(**values)


@dataclass(frozen=True)
class Faults:
    """The loop of one run, in plain numbers. The defaults are the ideal one."""

    delay: int = 0
    told_delay: int = 0
    jitter: int = 0
    skew: int = 0  # steps by which the meters' samples are older than the units' reports
    loss: float = 0.0
    lag: float = 0.0
    model_error: float = 0.0
    model_known: bool = True
    noise: float = 0.0
    period: int = 1
    late_limits: bool = False
    foresight: bool = False

    def without_link(self) -> "Faults":
        """For a controller within each unit, which needs no communication."""
        kept = ("lag", "model_error", "model_known", "noise", "foresight")
        return Faults(**{name: getattr(self, name) for name in kept})


def draw(value: Any, seed: int, key: str) -> Any:
    """`value` itself, unless it is a range. Each key has a stream of its own."""
    if not isinstance(value, Between):
        return value
    (low, high), rng = value.between, stream(seed, f"loop/{key}")
    if isinstance(low, int):
        return int(rng.integers(low, high, endpoint=True))
    return float(rng.uniform(low, high))
