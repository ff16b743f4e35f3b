"""The faults of a scenario's control loop: imperfections such as delay and lost messages."""

from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Generic, Self, TypeVar

from pydantic import Discriminator, Field, GetPydanticSchema, Tag, create_model, model_validator

from psimbo.problems.draws import random_stream
from psimbo.schema import Section
from psimbo.sizes import MAX_DELAY

MAX_PERIOD = 100_000  # the longest control period in steps; it exceeds a day of 1 s steps
# A numeric key in `loop` holds either one number or a range. These tags name the two forms for
# pydantic, and are removed from error messages.
FORMS = ("one number", "a range")
Number = TypeVar("Number", bound=float)


class Between(Section, Generic[Number]):
    """A range that stands in place of a number, as in ``delay: {between: [1, 4]}``.

    For each seed, the number is drawn from a uniform distribution, independently for each key. For
    a given seed, all algorithms get the same number.
    """

    between: tuple[Number, Number] = Field(
        description="The lower and the upper end of the range, in the unit of the key. For a key "
        "that holds whole numbers, the range includes both ends."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.between[0] > self.between[1]:
            raise ValueError("`between` needs its lower end first")
        return self


def _or_range(kind: Any) -> GetPydanticSchema:
    """Return a validator that accepts a number of the type `kind`, or a range of such numbers."""
    forms = Annotated[kind, Tag(FORMS[0])] | Annotated[Between[kind], Tag(FORMS[1])]
    by_form = Discriminator(lambda value: FORMS[isinstance(value, dict | Between)])
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(Annotated[forms, by_form]))


def _number_or_range(kind: Any, **bounds: Any) -> Any:
    """Return the type of a key that takes a number within `bounds`, or a range of such numbers."""
    return Annotated[kind | Between[kind], _or_range(Annotated[kind, Field(**bounds)])]


Steps = _number_or_range(int, ge=0, le=MAX_DELAY)
Offset = _number_or_range(int, ge=-MAX_DELAY, le=MAX_DELAY)
Share = _number_or_range(float, ge=0.0, lt=1.0)
Deviation = Annotated[float | Between[float], _or_range(Annotated[float, Field(ge=0.0)])]


@dataclass(frozen=True)
class FaultKey:
    """How one fault of the loop appears in the configuration, in tables and in fingerprints.

    Attributes:
        values: The type of the fault's key in `loop`, or None if the key is declared elsewhere.
        description: The text that describes the key in the manual.
        column: Whether the tables of randomly drawn loops have a column for the fault.
        on_link: Whether the fault belongs to the communication link, so that a local controller
            inside a unit is not affected.
        erratic: Whether the fault adds an error that no solver can predict.
        always_in_fingerprint: Whether the key enters a fingerprint (a configuration's hash) even at
            its default, as the keys of the first release do. Other keys enter only where they are
            set, so that adding a fault changes no stored fingerprint.
    """

    values: Any
    description: str
    column: bool = False
    on_link: bool = True
    erratic: bool = False
    always_in_fingerprint: bool = False


def fault(default: Any, values: Any, *, description: str, **traits: bool) -> Any:
    """Declare a field of `Faults`. `traits` are the remaining fields of `FaultKey`."""
    return field(default=default, metadata={"key": FaultKey(values, description, **traits)})


@dataclass(frozen=True)
class Faults:
    """The faults of one run's loop, as plain values. The defaults describe the ideal loop.

    Each fault is declared only here, as one field. The fault's key in `loop`, its column in the
    tables and its random stream are all derived from that field. The stream of the field NAME is
    called "loop/NAME".
    """

    delay: int = fault(
        0,
        Steps,
        description="The age of a measurement when the controller gets it, from 0 to 100 steps. "
        "Until the first measurement arrives, the controller gets the measurement of step 0.",
        column=True,
        always_in_fingerprint=True,
    )
    told_delay: int = fault(
        0, None, description="The delay that the controller is told, in steps.", column=True
    )
    jitter: int = fault(
        0,
        Steps,
        description="The largest random delay that is added to `delay`, up to 100 steps. Each "
        "measurement draws an extra delay from 0 to this number, and is dropped if a newer "
        "measurement overtakes it.",
        column=True,
        erratic=True,
    )
    skew: int = fault(
        0,
        Offset,
        description="The number of steps by which the meters' samples are older than the units' "
        "reports, from -100 to 100. A negative skew makes the samples newer than the reports. "
        "Where that would put a sample in the future, the reports are delayed instead.",
        column=True,
        erratic=True,
    )
    loss: float = fault(
        0.0,
        Share,
        description="The probability that a measurement is lost, from 0 to below 1. The controller "
        "then gets the previous measurement again, with no flag to say so.",
        column=True,
        erratic=True,
        always_in_fingerprint=True,
    )
    lag: float = fault(
        0.0,
        Share,
        description="The pole of the units' first-order response to a set-point, from 0 to below "
        "1. With 0 they follow at once, and with 0.63 they complete 90% of a change in five steps. "
        "The lag does not slow a change in the available power.",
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
        _number_or_range(float, ge=0.0, le=0.5),
        description="The relative error of each sensitivity in the controller's model, from 0 to "
        "0.5. Each sensitivity in the model is the true value times (1 ± model_error), with a "
        "random sign. The measurements are not affected.",
        column=True,
        on_link=False,
        erratic=True,
        always_in_fingerprint=True,
    )
    model_known: bool = fault(
        True,
        bool,
        description="Whether controllers get a model of how the set-points move the voltages and "
        "loadings. With false they get only the limits. A solver then refuses to run, because its "
        "gradient needs the model. The baseline `pogd` always keeps its model.",
        on_link=False,
    )
    period: int = fault(
        1,
        _number_or_range(int, ge=1, le=MAX_PERIOD),
        description="The control period, from 1 to 100,000 steps. Each set-point is held this "
        "long, while the plant, the meters and the metrics advance at every step. The controller "
        "is told the delay in whole periods.",
        erratic=True,
    )
    late_limits: bool = fault(
        False,
        bool,
        description="Whether the available power is reported with the same delay and losses as "
        "the measurements. Otherwise the controller always knows the present available power.",
    )
    foresight: bool = fault(
        False,
        bool,
        description="Whether controllers get the next step's limits in place of the present ones. "
        "For solar units this is a perfect forecast, so use it only for limits that really are "
        "announced. It cannot be combined with `late_limits`.",
        on_link=False,
        always_in_fingerprint=True,
    )

    def without_link(self) -> "Faults":
        """Return the faults that remain for a local controller, which uses no communication."""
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
    """The faults of a scenario's control loop. The defaults describe the paper's ideal loop.

    Any number can be a range, as in ``delay: {between: [1, 4]}``, from which each seed draws.
    """

    delay_known: bool = Field(True, description="Whether controllers are told the true delay.")
    told_delay: Steps | None = Field(  # type: ignore[valid-type]
        None,
        description="The delay that controllers are told, right or wrong, from 0 to 100 steps. "
        "With null, they are told the true delay if `delay_known` is true, and otherwise 0.",
    )
    told_error: Offset = Field(  # type: ignore[valid-type]
        0,
        description="An error from -100 to 100 steps. It is added to the delay that controllers "
        "are told, and the sum is kept between 0 and 100.",
    )

    @model_validator(mode="after")
    def _check_limit_timing(self) -> Self:
        if self.late_limits and self.foresight:
            raise ValueError("limits cannot be both late and foreseen; drop one of the two keys")
        return self

    @classmethod
    def keys_counted_if_set(cls) -> list[str]:
        """Return the keys that count in a fingerprint only where they differ from the default."""
        always = {"delay_known", *(name for name, key in KEYS.items() if key.always_in_fingerprint)}
        return [name for name in cls.model_fields if name not in always]

    def is_erratic(self) -> bool:
        """Return whether the loop has a fault whose effect no solver can predict."""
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
    """Return `value`, or a draw from it if it is a range. Each key has a separate random stream."""
    if not isinstance(value, Between):
        return value
    (low, high), rng = value.between, random_stream(seed, f"loop/{key}")
    if isinstance(low, int):
        return int(rng.integers(low, high, endpoint=True))
    return float(rng.uniform(low, high))
