"""The faults by which a scenario's loop differs from the ideal one, such as delay and loss."""

from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Generic, Self, TypeVar

from pydantic import Discriminator, Field, GetPydanticSchema, Tag, create_model, model_validator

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


def _number(kind: Any, **bounds: Any) -> Any:
    """Return the type of a key that takes a number within these bounds, or a range of such."""
    return Annotated[kind | Between[kind], _or_range(Annotated[kind, Field(**bounds)])]


Steps = _number(int, ge=0, le=MAX_DELAY)
Offset = _number(int, ge=-MAX_DELAY, le=MAX_DELAY)
Share = _number(float, ge=0.0, lt=1.0)
Deviation = Annotated[float | Between[float], _or_range(Annotated[float, Field(ge=0.0)])]


@dataclass(frozen=True)
class FaultKey:
    """All that the suite needs to know about one fault of the loop, apart from its effect."""

    values: Any  # the type of its key in `loop`, or None if the key stands elsewhere
    description: str
    column: bool = False  # the tables of drawn loops have a column for it
    on_link: bool = True  # a controller inside the units does not meet it
    erratic: bool = False  # it adds an error that no solver can foresee
    # A key counts in a fingerprint only where it is set, so that a new fault changes no stored
    # fingerprint. The keys of the first release count always.
    always_in_fingerprint: bool = False


def fault(default: Any, values: Any, *, description: str, **traits: bool) -> Any:
    """Declare a field of `Faults`. `traits` are the remaining fields of `FaultKey`."""
    return field(default=default, metadata={"key": FaultKey(values, description, **traits)})


@dataclass(frozen=True)
class Faults:
    """The faults of one run's loop, as plain values. The defaults describe the ideal loop.

    This is the only declaration of a fault. Its key in `loop`, its column in the tables and its
    random stream, which is named "loop/" and the field's name, all follow from its field.
    """

    delay: int = fault(
        0,
        Steps,
        description="The age of a measurement when the controller gets it, in steps.",
        column=True,
        always_in_fingerprint=True,
    )
    told_delay: int = fault(
        0, None, description="The delay that the controller is told, in steps.", column=True
    )
    jitter: int = fault(
        0,
        Steps,
        description="The most steps by which a measurement arrives later than `delay` says. Each "
        "measurement draws its own extra delay.",
        column=True,
        erratic=True,
    )
    skew: int = fault(
        0,
        Offset,
        description="The steps by which the meters' samples are older than the units' reports. A "
        "negative skew makes them newer.",
        column=True,
        erratic=True,
    )
    loss: float = fault(
        0.0,
        Share,
        description="The share of the measurements that are lost. The last one is repeated in "
        "their place.",
        column=True,
        erratic=True,
        always_in_fingerprint=True,
    )
    lag: float = fault(
        0.0,
        Share,
        description="The pole of the units' first-order response to a set-point. With 0 they "
        "follow at once, and with 0.63 they make 90% of a change in five steps.",
        column=True,
        on_link=False,
        erratic=True,
        always_in_fingerprint=True,
    )
    noise: float = fault(
        0.0,
        None,
        description="The standard deviation of the meters' noise, from the scenario's key `noise`.",
        column=True,
        on_link=False,
        erratic=True,
    )
    model_error: float = fault(
        0.0,
        _number(float, ge=0.0, le=0.5),
        description="The share by which each sensitivity in the controller's model is too large "
        "or too small.",
        column=True,
        on_link=False,
        erratic=True,
        always_in_fingerprint=True,
    )
    model_known: bool = fault(
        True,
        bool,
        description="Whether controllers get a model of how the set-points move the voltages and "
        "loadings.",
        on_link=False,
    )
    period: int = fault(
        1,
        _number(int, ge=1, le=MAX_PERIOD),
        description="The steps for which each set-point is held.",
        erratic=True,
    )
    late_limits: bool = fault(
        False,
        bool,
        description="Whether the available power is reported with the same delay and losses as "
        "all else. Otherwise the controller always has the present step's.",
    )
    foresight: bool = fault(
        False,
        bool,
        description="Whether controllers are told the next step's limits, which no real unit can "
        "report.",
        on_link=False,
        always_in_fingerprint=True,
    )

    def without_link(self) -> "Faults":
        """Return the faults that a controller inside each unit meets, with no communication."""
        return Faults(
            **{name: getattr(self, name) for name, key in KEYS.items() if not key.on_link}
        )


KEYS: dict[str, FaultKey] = {entry.name: entry.metadata["key"] for entry in fields(Faults)}
COLUMNS = tuple(name for name, key in KEYS.items() if key.column)

_FIELDS: dict[str, Any] = {
    name: (key.values, Field(getattr(Faults, name), description=key.description))
    for name, key in KEYS.items()
    if key.values is not None
}
_FaultKeys: Any = create_model("_FaultKeys", __base__=Section, **_FIELDS)


class Loop(_FaultKeys):
    """The key `loop` of a scenario. Any number may be a range, from which each seed draws."""

    delay_known: bool = Field(True, description="Whether controllers are told the true delay.")
    told_delay: Steps | None = Field(  # type: ignore[valid-type]
        None,
        description="The delay that controllers are told, in steps. By default it is the true "
        "delay if `delay_known` is true, and otherwise 0.",
    )
    told_error: Offset = Field(  # type: ignore[valid-type]
        0, description="The steps that are added to the delay that controllers are told."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.late_limits and self.foresight:
            raise ValueError("limits cannot be both late and foreseen; drop one of the two keys")
        return self

    @classmethod
    def keys_counted_if_set(cls) -> list[str]:
        """Return the keys that count in a fingerprint only where they differ from the default."""
        always = {"delay_known", *(name for name, key in KEYS.items() if key.always_in_fingerprint)}
        return [name for name in cls.model_fields if name not in always]

    def is_erratic(self) -> bool:
        """Tell whether a fault is set that adds an error which no solver can foresee."""
        return any(
            KEYS[name].erratic and getattr(self, name) != getattr(Faults, name) for name in _FIELDS
        )

    def drawn(self, seed: int, noise: float | Between[float] = 0.0) -> Faults:
        """Draw the faults of one seed. `noise` is the scenario's key of that name."""
        values = {key: draw(value, seed, key) for key, value in (*self, ("noise", noise))}
        known, told = values.pop("delay_known"), values["told_delay"]
        told = values["delay"] * known if told is None else told
        values["told_delay"] = min(max(told + values.pop("told_error"), 0), MAX_DELAY)
        return Faults(**values)


def draw(value: Any, seed: int, key: str) -> Any:
    """Return `value`, or a draw from it if it is a range. Each key has its own random stream."""
    if not isinstance(value, Between):
        return value
    (low, high), rng = value.between, stream(seed, f"loop/{key}")
    if isinstance(low, int):
        return int(rng.integers(low, high, endpoint=True))
    return float(rng.uniform(low, high))
