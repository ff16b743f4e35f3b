"""From a measurement to the caps: the steps of `adaptive`."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.control.estimation.repeats import BRIDGED
from psimbo.solvers.adaptive.headroom import Headroom
from psimbo.solvers.adaptive.limits import Limits
from psimbo.solvers.adaptive.obedience import Obedience
from psimbo.solvers.adaptive.probes import HOLD, Probes, without_loss
from psimbo.solvers.adaptive.tracking import Tracking
from psimbo.solvers.adaptive.weather import Outlook, Weather
from psimbo.solvers.measurement import Measurement
from psimbo.solvers.model import Model, as_matrix

EASING = 100  # steps over which it comes to trust a guess enough to shift power between the units
LEAST_WEIGHT = 1e-9  # of the model's is added, since a reported weight may be 0
STANDBY = 0.02  # of the ranges: the move that even an idle limit is priced at, as it may soon bind


class Planner:
    """With pcc = J x + p and outputs = S x + d, where p and d are filtered (`Response`), it

    1. minimises (β/2)‖J x + p - next reference‖² (`Tracking`) + ½‖x - preferred‖² in W's metric,
       with x up to the most sun that is expected (`Weather`, `Headroom`), and with
       low + margin ≤ S x + d ≤ high - margin (`Limits`);
    2. adds the probes (`Probes`), along the limits that bind;
    3. lifts the caps of the units that are not curtailed, as far as the outputs have room.

    So no output passes its limit when the sun comes out, and the margin covers its going in.
    """

    def __init__(self, model: Model, first: Measurement, learn: bool) -> None:
        self._model, self._learn, self._ranges = model, learn, _ranges(model, first)
        self._weather = Weather(model, first.upper, self._ranges)
        self._obedience = Obedience(first.applied, self._ranges, model.delay)
        self._headroom, self._probes = Headroom(first.upper), Probes(self._ranges)
        self._box = OutputLimits(-np.inf, np.inf, np.zeros((0, model.size)), [], first.applied)
        self._tracking: Tracking | None = None
        self._limits: Limits | None = None
        self._probe: Array | None = None
        self._stuck = False  # no plan meets the limits by a guess, which may have the wrong sign
        self._given, self._plan, self._steps = model.weights, first.applied.copy(), 0
        self._rebuild()

    def caps(self, measurement: Measurement) -> Array:
        """Raises ValueError if it finds none."""
        silent, lower, upper = self._observe(measurement), measurement.lower, measurement.upper
        outlook = self._weather.outlook(upper, silent)
        hessian, centre = self._cost(measurement, outlook)
        allowed = self._allowed(measurement, outlook)
        self._plan = x = allowed.nearest(centre, hessian)

        if self._steps % HOLD == 0:
            self._stuck = bool(self._limits and self._limits.guessed and allowed.empty)
            self._probe = self._next_probe(measurement, hessian @ (x - centre))
        self._steps += 1
        if (probe := self._probe) is not None:
            probed = np.where(probe != 0.0, np.minimum(x, upper) + probe, x)
            probed = np.maximum(np.minimum(probed, outlook.most), lower)
            along = self._limits and not self._stuck
            x = allowed.nearest(centre + probed - x, hessian) if along else probed
        if not vectors.finite(x):
            raise ValueError("the plan is not finite")
        self._obedience.sent.append(caps := self._lifted(x, outlook))
        return caps

    def _observe(self, measurement: Measurement) -> bool:
        """Return whether all meters are silent."""
        changed = self._begin(measurement)
        if self._tracking:
            changed |= self._tracking.observe(measurement)
        if self._limits and self._limits.observe(measurement):
            self._probes.restart()
        weights = self._model.weights if measurement.weights is None else measurement.weights
        if changed or not (weights is self._given or np.array_equal(weights, self._given)):
            self._given = weights
            self._rebuild()
        silent = all(part.meters.silence for part in (self._tracking, self._limits) if part)
        if not silent:
            self._obedience.observe(measurement)
        return silent

    def _begin(self, measurement: Measurement) -> bool:
        """Follow a group of meters from its first reading on. Return whether the PCCs' is new."""
        model, layout = self._model, measurement._layout
        J, S, low, high = model.pcc_sensitivity, model.sensitivity, model.low, model.high
        if layout.outputs and not self._limits and low is not None and high is not None:
            low, high, _ = np.broadcast_arrays(low, high, measurement.outputs)
            if np.isfinite([low, high]).any():
                self._limits = Limits(S, low, high, self._ranges, self._learn)
        if self._tracking or not layout.pccs or J is None:
            return False
        self._tracking = Tracking(J, model.beta, self._ranges, self._learn)
        return True

    def _rebuild(self) -> None:
        """All that follows from W and J."""
        self._weights = as_matrix(self._given) + LEAST_WEIGHT * as_matrix(self._model.weights)
        self._hessian = self._weights + (self._tracking.hessian if self._tracking else 0.0)
        self._inverse = np.linalg.inv(self._hessian)

    def _cost(self, measurement: Measurement, outlook: Outlook) -> tuple[Array, Array]:
        """Its Hessian, and where it is least."""
        plan, pull = self._plan, self._weights @ measurement.preferred
        if tracking := self._tracking:
            pull -= tracking.prices(self._obedience.gap) @ tracking.meters.matrix
        # What a cap leaves above the expected sun is not given, and so is not counted in the cost.
        centre = self._inverse @ pull + _beyond(plan, outlook.expected, measurement.lower)
        if not self._limits:
            return self._hessian, centre
        hessian, centre = self._headroom.cost(self._hessian, centre, plan, outlook)
        if self._limits.guessed and self._steps < EASING:
            centre = plan + (self._steps / EASING) ** 2 * (centre - plan)
        return hessian, centre

    def _allowed(self, measurement: Measurement, outlook: Outlook) -> OutputLimits:
        lower, applied = measurement.lower, measurement.applied
        if not self._limits:
            return self._box.changed(lower=lower, upper=outlook.most, at=applied)
        at_risk = _beyond(self._plan, outlook.least, lower)
        return self._limits.allowed(lower, outlook.most, applied, at_risk, self._obedience.gap)

    def _next_probe(self, measurement: Measurement, gradient: Array) -> Array | None:
        plan, lower, upper = self._plan, measurement.lower, measurement.upper
        parts = [p for p in (self._tracking, self._limits) if p and p.meters.silence <= BRIDGED]
        learners = {part: part.meters.learner for part in parts if part.meters.learner}
        at_limit = ((plan <= lower) | (plan >= upper)) & (not self._stuck)
        if not learners or at_limit.all():  # such a plan stays under a small error of the model
            return None
        x, doubt = np.minimum(plan, upper), np.zeros(plan.size)
        for part, learner in learners.items():
            work = () if isinstance(part, Tracking) else (self._work(x, measurement),)
            doubt = np.hypot(doubt, learner.doubt(part.prices(x, *work)))
        held, stiffness = np.abs(gradient) * at_limit, 1.0 / self._inverse.diagonal()
        probe = self._probes.move(doubt, held, stiffness, limited=bool(self._limits))
        if self._limits and not self._stuck:
            probe = without_loss(probe, plan, measurement)
        if not probe.any():
            return None
        for learner in learners.values():
            learner.probed = True
        return probe

    def _work(self, x: Array, measurement: Measurement) -> float:
        """Of moving a usual unit through its range, against the force that keeps it from its wish."""
        wish = np.maximum(np.minimum(measurement.preferred, measurement.upper), measurement.lower)
        given_up = np.abs(x - wish) + STANDBY * self._ranges
        work = self._weights.diagonal() * given_up * self._ranges
        return math.sqrt(work @ work / x.size)

    def _lifted(self, x: Array, outlook: Outlook) -> Array:
        free = (x >= outlook.most) & np.isfinite(outlook.highest)
        lift = (lifted := np.where(free, outlook.highest, x)) - x
        share = self._limits.room(x, lift) if self._limits else 1.0
        return lifted if share == 1.0 else x + share * lift


def _beyond(plan: Array, sun: Array, lower: Array) -> Array:
    return np.asarray(np.maximum(plan - np.maximum(sun, lower), 0.0))


def _ranges(model: Model, first: Measurement) -> Array:
    """Of each set-point. One that has none gets the largest size that is known."""
    ranges = np.maximum(model.ratings, first.upper) - first.lower
    usable = np.isfinite(ranges) & (ranges > 0.0)
    sizes = np.concatenate([ranges[usable], first.applied, first.preferred])
    return np.where(usable, ranges, np.abs(sizes).max() or 1.0)
