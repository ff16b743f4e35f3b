"""From a measurement to the caps: the steps of `adaptive`."""

import math

import numpy as np

from psimbo.arrays import Array
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.control.estimation.predictors import FAMILIES, Bank
from psimbo.control.estimation.repeats import BRIDGED
from psimbo.solvers.adaptive.learning import Learner
from psimbo.solvers.adaptive.obedience import Obedience
from psimbo.solvers.adaptive.probes import HOLD, Probes
from psimbo.solvers.adaptive.response import Response
from psimbo.solvers.adaptive.weather import Weather
from psimbo.solvers.measurement import Measurement
from psimbo.solvers.model import Model, as_matrix

MARGIN = 0.5  # of an output's usual surprise, by which the plan keeps within its limits
# A probe's share of the unit's range. It is small where a wrong model would break a limit.
PROBE_FOR_PCC, PROBE_FOR_LIMITS = 0.2, 0.04
LIMIT_WORTH = 0.2  # a limit binds only some of the time, so its price counts by this share
GUESS = 3.0  # a guess that is too large makes the loop slow, and one too small makes it swing
EASING = 100  # steps over which it comes to trust a guess enough to shift power between the units
LEAST_WEIGHT = 1e-9  # of the model's is added, since a reported weight may be 0
STANDBY = 0.02  # of the ranges: the move that even an idle limit is priced at, as it may soon bind


class Planner:
    """With pcc = J x + p and outputs = S x + d, where p and d are filtered (`Response`), it

    1. minimises (β/2)‖J x + p - next reference‖² + ½‖x - preferred‖² in W's metric, with x up to
       the most sun that is expected (`Weather`), and low + margin ≤ S x + d ≤ high - margin;
    2. adds the probes (`Probes`), along the limits that bind;
    3. lifts the caps of the units that are not curtailed, as far as the outputs have room.

    So no output passes its limit when the sun comes out, and the margin covers its going in.
    """

    def __init__(self, model: Model, first: Measurement, learn: bool) -> None:
        self._model, self._learn, self._ranges = model, learn, _ranges(model, first)
        self._weather = Weather(model, first.upper, self._ranges)
        self._obedience = Obedience(first.applied, self._ranges, model.delay)
        self._pcc: Response | None = None
        self._outputs: Response | None = None
        self._probes: dict[Response, Probes] = {}
        self._probe: Array | None = None
        self._guessing = self._stuck = False
        self._given, self._plan, self._steps = model.weights, first.applied.copy(), 0
        self._rebuild(first)

    def caps(self, measurement: Measurement) -> Array:
        """Raises ValueError if it finds none."""
        lower, upper = measurement.lower, measurement.upper
        silent = self._observe(measurement)
        if not silent:
            self._obedience.observe(measurement)
        least, expected, most = self._weather.outlook(upper, silent)
        highest = upper if self._model.foresight else np.maximum(self._model.ratings, upper)
        most = np.minimum(most, highest)

        # What a cap leaves above the expected sun is not given, and so is not counted in the cost.
        unused = np.maximum(self._plan - np.maximum(expected, lower), 0.0)
        centre = self._inverse @ self._pull(measurement) + unused
        if self._guessing and self._steps < EASING:
            centre = self._plan + (self._steps / EASING) ** 2 * (centre - self._plan)
        at_risk = np.maximum(self._plan - np.maximum(least, lower), 0.0)
        limits = self._limits.changed(
            lower=lower, upper=most, at=measurement.applied, **self._aims(measurement, at_risk)
        )
        self._plan = x = limits.nearest(centre, self._hessian)
        if self._steps % HOLD == 0:
            # A guess by which no plan meets the limits may have the wrong sign.
            self._stuck = self._guessing and limits.empty
            self._probe = self._next_probe(measurement, centre)
        self._steps += 1
        if (probe := self._probe) is not None:
            probed = np.clip(np.where(probe != 0.0, np.minimum(x, upper) + probe, x), lower, most)
            along = self._outputs and not self._stuck
            x = limits.nearest(centre + probed - x, self._hessian) if along else probed
        if not np.isfinite(x).all():
            raise ValueError("the plan is not finite")
        self._obedience.sent.append(caps := self._lifted(x, highest, limits))
        return caps

    def _observe(self, measurement: Measurement) -> bool:
        """Return whether all meters are silent."""
        model, pcc, outputs = self._model, measurement.pcc, measurement.outputs
        changed = self._begin(pcc, outputs)
        if self._pcc:
            changed |= self._pcc.observe(measurement.applied, pcc)
            if pcc is not None:
                self._reference.update(measurement.reference.copy(), math.inf)
        if self._outputs:
            watched = None if outputs is None else outputs[self._watched]
            changed |= self._outputs.observe(measurement.applied, watched)
        weights = model.weights if measurement.weights is None else measurement.weights
        if changed or not (weights is self._given or np.array_equal(weights, self._given)):
            self._given = weights
            self._rebuild(measurement)
        return all(meters.silence for meters in (self._pcc, self._outputs) if meters)

    def _begin(self, pcc: Array | None, outputs: Array | None) -> bool:
        """Follow a group of meters from its first reading on. Return whether there is a new one."""
        model, known = self._model, (self._pcc, self._outputs)
        if not self._pcc and pcc is not None and model.pcc_sensitivity is not None:
            self._pcc = self._follow(model.pcc_sensitivity, of_outputs=False)
            self._reference = Bank(pcc.size, FAMILIES, restarts=True)
        if not (self._outputs or outputs is None or model.low is None or model.high is None):
            low, high, _ = np.broadcast_arrays(model.low, model.high, outputs)
            self._watched = watched = np.isfinite(low) | np.isfinite(high)
            self._low, self._high, S = low[watched], high[watched], model.sensitivity
            matrix = _guess(self._low, self._high, self._ranges) if S is None else S[watched]
            if watched.any():
                self._outputs = self._follow(matrix, of_outputs=True)
                self._guessing = S is None
        return known != (self._pcc, self._outputs)

    def _follow(self, matrix: Array, of_outputs: bool) -> Response:
        guessed = of_outputs and self._model.sensitivity is None
        learner = Learner(matrix, self._ranges, guessed) if self._learn or guessed else None
        meters = Response(matrix, self._ranges, learner, switches=of_outputs)
        if learner:
            share = PROBE_FOR_LIMITS if of_outputs else PROBE_FOR_PCC
            self._probes[meters] = Probes(learner, self._ranges, share)
        return meters

    def _rebuild(self, measurement: Measurement) -> None:
        """All that follows from W, J and S."""
        J, S = (
            meters.matrix if meters else np.zeros((0, self._model.size))
            for meters in (self._pcc, self._outputs)
        )
        self._weights = as_matrix(self._given) + LEAST_WEIGHT * as_matrix(self._model.weights)
        self._hessian = self._weights + self._model.beta * J.T @ J
        self._inverse = np.linalg.inv(self._hessian)
        self._limits = OutputLimits(-np.inf, np.inf, S, np.zeros(len(S)), measurement.applied)
        self._raising, self._lowering = np.maximum(S, 0.0), np.maximum(-S, 0.0)

    def _pull(self, measurement: Measurement) -> Array:
        """Minus the cost's gradient at x = 0."""
        pull = self._weights @ measurement.preferred
        if self._pcc:
            wanted = self._reference.prediction - self._pcc.offset
            wanted -= self._pcc.matrix @ self._obedience.gap
            pull += self._model.beta * wanted @ self._pcc.matrix
        return np.asarray(pull)

    def _aims(self, measurement: Measurement, at_risk: Array) -> dict[str, Array]:
        """The outputs, and limits that leave room for noise, for units that do not obey, and for
        losing the power `at_risk`."""
        if not (meters := self._outputs):
            return {}
        margin, shift = MARGIN * meters.spread, meters.matrix @ self._obedience.gap
        low = self._low + margin + self._raising @ at_risk - np.minimum(shift, 0.0)
        high = self._high - margin - self._lowering @ at_risk - np.maximum(shift, 0.0)
        crossed = np.maximum(low - high, 0.0) / 2.0
        measured = meters.offset + meters.matrix @ measurement.applied
        return {"measured": measured, "low": low - crossed, "high": high + crossed}

    def _next_probe(self, measurement: Measurement, centre: Array) -> Array | None:
        x, probe = self._plan, np.zeros(self._model.size)
        at_limit = ((x <= measurement.lower) | (x >= measurement.upper)) & (not self._stuck)
        if at_limit.all():  # such a plan stays as it is under a small error of the model
            return None
        held = np.abs(self._hessian @ (x - centre)) * at_limit
        for meters, probes in self._probes.items():
            if meters.silence <= BRIDGED:
                prices = self._prices(meters, measurement)
                move = probes.move(prices, held, self._hessian.diagonal())
                probe = np.where(move != 0.0, move, probe)
        if self._outputs and not self._stuck:
            # A generator goes no further down than it can go up, so that no energy is lost.
            largest = PROBE_FOR_LIMITS * self._ranges
            curtailed = np.clip(measurement.upper - x, 0.0, largest)
            largest = np.where(measurement.preferred >= measurement.upper, curtailed, largest)
            probe = np.clip(probe, -largest, largest)
        return probe if probe.any() else None

    def _prices(self, meters: Response, measurement: Measurement) -> Array:
        """What a unit more at each meter costs. The output that is nearest to its limit is priced
        at the force with which the owners are kept from their wishes."""
        lower, upper = measurement.lower, measurement.upper
        x = np.minimum(self._plan, upper)
        readings = meters.offset + meters.matrix @ x
        if meters is self._pcc:
            return np.asarray(self._model.beta * (readings - self._reference.prediction))
        assert meters.learner
        scales, prices = meters.learner.scales, np.zeros(readings.size)
        nearest = np.argmin(np.minimum(self._high - readings, readings - self._low) / scales)
        given_up = np.abs(x - np.clip(measurement.preferred, lower, upper)) + STANDBY * self._ranges
        force = self._weights.diagonal() * given_up * self._ranges
        prices[nearest] = LIMIT_WORTH * math.sqrt(force @ force / x.size) / scales[nearest]
        return prices

    def _lifted(self, x: Array, highest: Array, limits: OutputLimits) -> Array:
        lift = np.where((x >= limits.upper) & np.isfinite(highest), highest - x, 0.0)
        outputs = limits.outputs(x)
        needed = np.concatenate([self._raising @ lift, self._lowering @ lift])
        room = np.maximum(np.concatenate([limits.high - outputs, outputs - limits.low]), 0.0)
        if not (tight := needed > room).any():
            return np.where(lift > 0.0, highest, x)
        return np.asarray(x + lift * (room[tight] / needed[tight]).min())


def _ranges(model: Model, first: Measurement) -> Array:
    """Of each set-point. One that has none gets the largest size that is known."""
    ranges = np.maximum(model.ratings, first.upper) - first.lower
    usable = np.isfinite(ranges) & (ranges > 0.0)
    sizes = np.concatenate([ranges[usable], first.applied, first.preferred])
    return np.where(usable, ranges, np.abs(sizes).max() or 1.0)


def _guess(low: Array, high: Array, ranges: Array) -> Array:
    """With no model: every unit raises every output, and all together by GUESS times its band."""
    widths = np.where(np.isfinite(high - low), high - low, np.minimum(np.abs(low), np.abs(high)))
    effects = GUESS * np.where(widths > 0.0, widths, 1.0) / ranges.sum()
    return np.outer(effects, np.ones(ranges.size))
