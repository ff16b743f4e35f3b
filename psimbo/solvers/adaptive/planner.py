"""From a measurement to the caps: the steps of `adaptive`."""

import math

import numpy as np
from scipy.linalg.lapack import dposv  # a third of the time of numpy's `solve`, at this size

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.control.estimation.repeats import BRIDGED
from psimbo.solvers.adaptive.headroom import Headroom
from psimbo.solvers.adaptive.limits import Limits
from psimbo.solvers.adaptive.nowcast import Nowcast
from psimbo.solvers.adaptive.probes import HOLD, SMALL, Probes, without_loss
from psimbo.solvers.adaptive.tracking import Tracking
from psimbo.solvers.adaptive.units import Units
from psimbo.solvers.adaptive.weather import Outlook, Weather
from psimbo.solvers.interface.measurement import Measurement
from psimbo.solvers.interface.model import Model, as_matrix

EASING = 100  # steps over which it comes to trust a guess enough to shift power between the units
LEAST_WEIGHT = 1e-9  # of the model's is added, since a reported weight may be 0
FORCE_GAIN = 0.05  # of the filter on the PCCs' pull, which the caps would otherwise chatter with
STANDBY = 0.02  # of the ranges: the move that even an idle limit is priced at, as it may soon bind


class Planner:
    """With pcc = J x + p and outputs = S x + d, where p and d are filtered (`Response`), it

    1. minimises (β/2)‖J x + p - next reference‖² (`Tracking`) + ½‖x - preferred‖² in W's metric,
       with x up to the most sun that is expected (`Weather`, `Headroom`), and with
       low + margin ≤ S x + d ≤ high - margin (`Limits`);
    2. adds the probes (`Probes`), along the limits that bind;
    3. lifts the caps of the units that are not curtailed, as far as the outputs have room;
    4. makes up for the units' lag, if it has a reference to follow (`Units`).

    A cap counts at the PCCs only up to the sun of the next step (`Nowcast`). No output passes its
    limit when the sun comes out, and the margin covers its going in.
    """

    def __init__(
        self, model: Model, first: Measurement, learn: bool, battery_weight: float
    ) -> None:
        self._model, self._learn, self._ranges = model, learn, _ranges(model, first)
        self._weather = Weather(model, first.upper, self._ranges)
        self._units = Units(model, first, self._ranges)
        self._nowcast = Nowcast(self._weather, self._units)
        self._headroom, self._probes = Headroom(first.upper), Probes(self._ranges)
        self._box = OutputLimits(-np.inf, np.inf, np.zeros((0, model.size)), [], first.applied)
        self._tracking: Tracking | None = None
        self._limits: Limits | None = None
        self._probe: Array | None = None
        self._offset = False  # whether other units make up for it, at the limits and the PCCs
        self._given, self._plan, self._steps = model.weights, first.applied.copy(), 0
        self._scales = np.ones(model.size)  # of W's rows and columns
        self._scales[[] if model.batteries is None else model.batteries] = math.sqrt(battery_weight)
        self._pcc_force = np.zeros(model.size)  # with which the PCCs pulled at the last plan
        self._rebuild()

    def caps(self, measurement: Measurement) -> Array:
        """Raises ValueError if it finds none."""
        silent, lower = self._observe(measurement), measurement.lower
        outlook = self._weather.outlook(measurement.upper, silent)
        sun = self._nowcast.next(measurement) if self._tracking else outlook.expected
        sun = np.maximum(sun, lower)
        allowed, unused = self._allowed(measurement, outlook), np.maximum(self._plan - sun, 0.0)
        hessian, pull = self._cost(measurement, outlook, unused)
        self._plan = self._least(hessian, pull, allowed)
        if tracking := self._tracking:
            prices = tracking.prices(self._plan - unused + self._units.gap)
            self._pcc_force -= FORCE_GAIN * (prices @ tracking.meters.matrix + self._pcc_force)
        if self._steps % HOLD == 0:
            # A guess by which no plan meets the limits may have the wrong sign.
            stuck = bool(self._limits and self._limits.guessed and allowed.empty)
            gradient = hessian @ self._plan - pull
            self._probe, self._offset = self._next_probe(measurement, gradient, stuck)
        self._steps += 1

        x, further = self._plan, np.zeros(self._plan.size)  # a pull, to solve once more with
        if self._tracking and (more := np.maximum(x - sun, 0.0) - unused).any():
            # Caps that have moved leave another amount unused. They stay, and the rest makes up.
            further += self._hessian @ more
            kept, most = x > sun, np.minimum(sun, outlook.most)
            allowed = allowed.changed(lower=np.where(kept, x, lower), upper=np.where(kept, x, most))
        if self._offset:  # as a change of the owners' wishes
            further += self._weights @ (self._probed(x, measurement, outlook) - x)
        x = self._least(hessian, pull + further, allowed) if further.any() else x
        caps = self._lifted(x if self._offset else self._probed(x, measurement, outlook), outlook)
        if self._tracking:
            caps = self._units.hastened(caps, lower, outlook.highest)
        if not vectors.finite(caps):
            raise ValueError("the plan is not finite")
        self._units.send(caps)
        return caps

    def _observe(self, measurement: Measurement) -> bool:
        """Return whether all meters are silent."""
        changed = self._begin(measurement)
        self._units.observe(measurement)
        missed = max(self._units.elapsed - 1, 0)
        if self._tracking:
            changed |= self._tracking.observe(measurement, missed)
        if self._limits and self._limits.observe(measurement, missed):
            self._probes.restart()
        weights = self._model.weights if measurement.weights is None else measurement.weights
        if changed or not (weights is self._given or np.array_equal(weights, self._given)):
            self._given = weights
            self._rebuild()
        return all(part.meters.silence for part in (self._tracking, self._limits) if part)

    def _begin(self, measurement: Measurement) -> bool:
        """Follow a group of meters from its first reading on. Return whether the PCCs' is new."""
        model, layout = self._model, measurement._layout
        J, S, low, high = model.pcc_sensitivity, model.sensitivity, model.low, model.high
        if layout.outputs and not self._limits and low is not None and high is not None:
            low, high, _ = np.broadcast_arrays(low, high, measurement.outputs)
            if np.isfinite([low, high]).any():
                self._limits = Limits(S, low, high, self._ranges, self._learn, _is_balanced(model))
        if self._tracking or not layout.pccs or J is None:
            return False
        self._tracking = Tracking(J, model.beta, self._ranges, self._learn)
        return True

    def _rebuild(self) -> None:
        """All that follows from W and J."""
        weights = as_matrix(self._given) + LEAST_WEIGHT * as_matrix(self._model.weights)
        self._weights = weights * np.outer(self._scales, self._scales)
        self._hessian = self._weights + (self._tracking.hessian if self._tracking else 0.0)
        self._inverse = np.linalg.inv(self._hessian)

    def _cost(
        self, measurement: Measurement, outlook: Outlook, unused: Array
    ) -> tuple[Array, Array]:
        """It is ½ xᵀ hessian x - pullᵀx. What the caps leave `unused` above the sun is not given,
        and so is not counted."""
        plan, hessian, preferred = self._plan, self._hessian, measurement.preferred
        if self._limits and self._limits.guessed and self._steps < EASING:
            given = plan - unused
            preferred = given + (self._steps / EASING) ** 2 * (preferred - given)
        pull = self._weights @ preferred + hessian @ unused
        if tracking := self._tracking:
            pull -= tracking.prices(self._units.gap) @ tracking.meters.matrix
        if self._limits:
            force = self._weights @ (preferred + unused - plan) + self._pcc_force
            hessian, pull = self._headroom.added(hessian, pull, force, plan, outlook)
        return hessian, pull

    def _least(self, hessian: Array, pull: Array, allowed: OutputLimits) -> Array:
        centre = self._inverse @ pull if hessian is self._hessian else dposv(hessian, pull)[1]
        return allowed.nearest(centre, hessian)

    def _allowed(self, measurement: Measurement, outlook: Outlook) -> OutputLimits:
        lower, applied = measurement.lower, measurement.applied
        if not self._limits:
            return self._box.changed(lower=lower, upper=outlook.most, at=applied)
        at_risk = np.maximum(self._plan - np.maximum(outlook.least, lower), 0.0)
        return self._limits.allowed(lower, outlook.most, applied, at_risk, self._units.gap)

    def _next_probe(
        self, measurement: Measurement, gradient: Array, stuck: bool
    ) -> tuple[Array | None, bool]:
        """And whether it is to be offset: under limits, or where the PCCs miss by little."""
        plan, lower, upper = self._plan, measurement.lower, measurement.upper
        parts = [p for p in (self._tracking, self._limits) if p and p.meters.silence <= BRIDGED]
        learners = {part: part.meters.learner for part in parts if part.meters.learner}
        at_limit = ((plan <= lower) | (plan >= upper)) & (not stuck)
        if not learners or at_limit.all():  # such a plan stays under a small error of the model
            return None, False
        x, doubt = np.minimum(plan, upper), np.zeros(plan.size)
        for part, learner in learners.items():
            work = () if isinstance(part, Tracking) else (self._work(x, measurement),)
            doubt = np.hypot(doubt, learner.doubt(part.prices(x, *work)))
        held, stiffness = np.abs(gradient) * at_limit, 1.0 / self._inverse.diagonal()
        leeway = self._tracking.leeway(x) if self._tracking and not self._limits else 0.0
        probe, offset = (
            self._probes.move(doubt, held, stiffness, leeway),
            leeway < SMALL and not stuck,
        )
        if offset:
            probe = without_loss(probe, plan, measurement)
        if not probe.any():
            return None, False
        for learner in learners.values():
            learner.probed = True
        return probe, offset

    def _probed(self, x: Array, measurement: Measurement, outlook: Outlook) -> Array:
        if (probe := self._probe) is None:
            return x
        probed = np.where(probe != 0.0, np.minimum(x, measurement.upper) + probe, x)
        return np.asarray(np.maximum(np.minimum(probed, outlook.most), measurement.lower))

    def _work(self, x: Array, measurement: Measurement) -> float:
        """Of moving a usual unit through its range, against what keeps it from its wish."""
        wish = np.maximum(np.minimum(measurement.preferred, measurement.upper), measurement.lower)
        given_up = np.abs(x - wish) + STANDBY * self._ranges
        work = self._weights.diagonal() * given_up * self._ranges
        return math.sqrt(work @ work / x.size)

    def _lifted(self, x: Array, outlook: Outlook) -> Array:
        free = (x >= outlook.most) & np.isfinite(outlook.highest)
        lift = (lifted := np.where(free, outlook.highest, x)) - x
        share = self._limits.room(x, lift) if self._limits else 1.0
        return lifted if share == 1.0 else x + share * lift


def _is_balanced(model: Model) -> bool:
    """Whether the model has places with several phases, and tells none of their phases apart. Such
    a model misses most of what a unit on one phase does."""
    if model.sensitivity is None or model.phases is None:
        return False
    _, firsts, places = np.unique(model.phases, return_index=True, return_inverse=True)
    same = np.allclose(model.sensitivity, model.sensitivity[firsts[places]], rtol=1e-6, atol=0.0)
    return firsts.size < places.size and same


def _ranges(model: Model, first: Measurement) -> Array:
    """Of each set-point. One that has none gets the largest size that is known."""
    ranges = np.maximum(model.ratings, first.upper) - first.lower
    usable = np.isfinite(ranges) & (ranges > 0.0)
    sizes = np.concatenate([ranges[usable], first.applied, first.preferred])
    return np.where(usable, ranges, np.abs(sizes).max() or 1.0)
