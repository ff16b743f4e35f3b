"""One control step of `adaptive`, from a measurement to the caps that are sent to the units."""

import math

import numpy as np
from scipy.linalg.lapack import dposv  # At this size, it takes a third of numpy's time to solve.

from psimbo.arrays import Array
from psimbo.control import vectors
from psimbo.control.convex.output_limits import OutputLimits
from psimbo.control.estimation.repeats import MAX_BRIDGED_LOSSES
from psimbo.solvers.adaptive.actuators import ActuatorModel
from psimbo.solvers.adaptive.availability import AvailabilityPredictor, Outlook
from psimbo.solvers.adaptive.constraints import OutputConstraints
from psimbo.solvers.adaptive.headroom import HeadroomPenalty
from psimbo.solvers.adaptive.nowcast import Nowcast
from psimbo.solvers.adaptive.probes import HOLD_STEPS, SMALL_PROBE, ProbeGenerator, energy_neutral
from psimbo.solvers.adaptive.tracking import PccTracking
from psimbo.solvers.interface.measurement import Measurement
from psimbo.solvers.interface.model import Model, as_matrix

# A guessed sensitivity cannot tell which unit to curtail. While the outputs' sensitivity matrix S
# is a guess, the preferred set-points are phased in over this many steps, so that power shifts
# between the units only slowly.
SOFT_START_STEPS = 100
# A reported weight may be 0. So this fraction of the model's weights is added, to keep the weight
# matrix W invertible.
WEIGHT_FLOOR = 1e-9
# The gain per step of the low-pass filter on the PCC force, which is the negative gradient of the
# cost's PCC term. Without the filter, the caps chatter.
PCC_FORCE_GAIN = 0.05
# When a limit's price (its Lagrange multiplier) is estimated, each unit is assumed to be curtailed
# by this further fraction of its range. A limit that is not active yet then still has a price.
STANDBY_CURTAILMENT = 0.02


class Planner:
    """Turns each measurement into caps on the units' powers.

    The plant is modelled as  pcc = J x + p  and  outputs = S x + d,  where x holds the units'
    powers, and a `DisturbanceObserver` estimates each of the offsets p and d. A step has four
    stages:

    1. Solve for the plan, which is the x that the units should deliver:

           minimise    (β/2)‖J x + p - next reference‖² + ½ (x - preferred)ᵀ W (x - preferred)
           subject to  low + margin ≤ S x + d ≤ high - margin
                       lower ≤ x ≤ the upper bound on the predicted available power

       `PccTracking` supplies the first term, `OutputConstraints` the margins, and
       `AvailabilityPredictor` the upper bound. `HeadroomPenalty` adds a cost for caps that the
       available power is unlikely to reach.
    2. Add the probes (random test signals) of `ProbeGenerator`, in such a way that the active
       limits still hold.
    3. Raise the caps of the units that are not curtailed, as far as the output limits allow.
    4. If there is a reference to track, compensate for the units' lag (`ActuatorModel`).

    The PCC term counts each cap only up to the power that will be available at the next step
    (`Nowcast`). The outputs stay within their limits if the available power rises to the caps, and
    the margins allow for a fall in the available power.

    In this file, a "force" is the negative gradient of a cost with respect to x.
    """

    def __init__(
        self, model: Model, first: Measurement, learn: bool, battery_weight: float
    ) -> None:
        self._model, self._learn, self._ranges = model, learn, _set_point_ranges(model, first)
        self._availability = AvailabilityPredictor(model, first.upper, self._ranges)
        self._actuators = ActuatorModel(model, first, self._ranges)
        self._nowcast = Nowcast(self._availability, self._actuators)
        self._headroom, self._probes = HeadroomPenalty(first.upper), ProbeGenerator(self._ranges)
        self._box = OutputLimits(-np.inf, np.inf, np.zeros((0, model.size)), [], first.applied)
        self._tracking: PccTracking | None = None
        self._constraints: OutputConstraints | None = None
        self._probe: Array | None = None
        # Whether the other units cancel the probe's effect on the active limits and the PCCs.
        self._compensate_probe = False
        self._given_weights, self._plan, self._steps = model.weights, first.applied.copy(), 0
        self._weight_scales = np.ones(model.size)  # These multiply W's rows and columns.
        if model.batteries is not None:
            self._weight_scales[model.batteries] = math.sqrt(battery_weight)
        self._pcc_force = np.zeros(model.size)  # The PCC term's force on recent plans, filtered.
        self._rebuild_hessian()

    def next_caps(self, measurement: Measurement) -> Array:
        """Return the caps to send. Raise ValueError if no finite plan is found."""
        silent, lower = self._observe(measurement), measurement.lower
        outlook = self._availability.predict(measurement.upper, silent)
        available = self._nowcast.predict(measurement) if self._tracking else outlook.expected
        available = np.maximum(available, lower)
        feasible = self._feasible_set(measurement, outlook)
        unused = np.maximum(self._plan - available, 0.0)
        hessian, linear = self._quadratic_cost(measurement, outlook, unused)
        self._plan = self._minimise(hessian, linear, feasible)
        if tracking := self._tracking:
            prices = tracking.prices(self._plan - unused + self._actuators.bias)
            pcc_gradient = prices @ tracking.observer.matrix
            self._pcc_force -= PCC_FORCE_GAIN * (pcc_gradient + self._pcc_force)
        if self._steps % HOLD_STEPS == 0:
            # If no plan meets the limits under a guessed S, the guess may have the wrong sign.
            stuck = bool(self._constraints and self._constraints.guessed and feasible.empty)
            gradient = hessian @ self._plan - linear
            self._probe, self._compensate_probe = self._next_probe(measurement, gradient, stuck)
        self._steps += 1

        # Each of the two corrections below adds a force, so the problem must be solved again.
        x, extra_force = self._plan, np.zeros(self._plan.size)
        if self._tracking and (unused_change := np.maximum(x - available, 0.0) - unused).any():
            # The cost was built with the last plan's `unused` power, but the new caps change that
            # power. Keep fixed the caps that are above the available power, and let the other units
            # make up the difference.
            extra_force += self._hessian @ unused_change
            fixed, ceiling = x > available, np.minimum(available, outlook.most)
            feasible = feasible.changed(
                lower=np.where(fixed, x, lower), upper=np.where(fixed, x, ceiling)
            )
        if self._compensate_probe:  # The probe enters as a shift of the preferred set-points.
            extra_force += self._weights @ (self._with_probe(x, measurement, outlook) - x)
        if extra_force.any():
            x = self._minimise(hessian, linear + extra_force, feasible)
        if not self._compensate_probe:
            x = self._with_probe(x, measurement, outlook)

        caps = self._raise_uncurtailed_caps(x, outlook)
        if self._tracking:
            caps = self._actuators.lead_compensate(caps, lower, outlook.uncurtailed)
        if not vectors.finite(caps):
            raise ValueError("the plan is not finite")
        self._actuators.record_sent(caps)
        return caps

    def _observe(self, measurement: Measurement) -> bool:
        """Update the estimators. Return True if no meter has delivered a new reading."""
        pcc_model_changed = self._add_meter_groups(measurement)
        self._actuators.observe(measurement)
        missed = max(self._actuators.elapsed - 1, 0)
        if self._tracking:
            pcc_model_changed |= self._tracking.observe(measurement, missed)
        if self._constraints and self._constraints.observe(measurement, missed):
            self._probes.restart()
        weights = self._model.weights if measurement.weights is None else measurement.weights
        previous = self._given_weights
        if pcc_model_changed or not (weights is previous or np.array_equal(weights, previous)):
            self._given_weights = weights
            self._rebuild_hessian()
        groups = self._tracking, self._constraints
        return all(group.observer.silent_steps for group in groups if group)

    def _add_meter_groups(self, measurement: Measurement) -> bool:
        """Set up the output constraints and the PCC tracking when their first readings arrive.

        Return whether this call has set up the PCC tracking.
        """
        model, layout = self._model, measurement._layout
        J, S, low, high = model.pcc_sensitivity, model.sensitivity, model.low, model.high
        if layout.outputs and not self._constraints and low is not None and high is not None:
            low, high, _ = np.broadcast_arrays(low, high, measurement.outputs)
            if np.isfinite([low, high]).any():
                self._constraints = OutputConstraints(
                    S, low, high, self._ranges, self._learn, _is_balanced(model)
                )
        if self._tracking or not layout.pccs or J is None:
            return False
        self._tracking = PccTracking(J, model.beta, self._ranges, self._learn)
        return True

    def _rebuild_hessian(self) -> None:
        """Recompute the weights W, the Hessian W + βJᵀJ and its inverse after W or J changed."""
        weights = as_matrix(self._given_weights) + WEIGHT_FLOOR * as_matrix(self._model.weights)
        self._weights = weights * np.outer(self._weight_scales, self._weight_scales)
        self._hessian = self._weights + (self._tracking.hessian if self._tracking else 0.0)
        self._inverse = np.linalg.inv(self._hessian)

    def _quadratic_cost(
        self, measurement: Measurement, outlook: Outlook, unused: Array
    ) -> tuple[Array, Array]:
        """Return `hessian` and `linear` of the cost  ½ xᵀ hessian x - linearᵀ x.

        `unused` is the part of each cap that lies above the available power. No unit delivers
        that part, so the cost is evaluated at x - unused.
        """
        plan, hessian, preferred = self._plan, self._hessian, measurement.preferred
        if self._constraints and self._constraints.guessed and self._steps < SOFT_START_STEPS:
            delivered = plan - unused
            preferred = delivered + (self._steps / SOFT_START_STEPS) ** 2 * (preferred - delivered)
        linear = self._weights @ preferred + hessian @ unused
        if tracking := self._tracking:
            linear -= tracking.prices(self._actuators.bias) @ tracking.observer.matrix
        if self._constraints:
            force = self._weights @ (preferred + unused - plan) + self._pcc_force
            hessian, linear = self._headroom.add_to_cost(hessian, linear, force, plan, outlook)
        return hessian, linear

    def _minimise(self, hessian: Array, linear: Array, feasible: OutputLimits) -> Array:
        """Return the minimiser of  ½ xᵀ hessian x - linearᵀ x  over the feasible set."""
        inverse_is_known = hessian is self._hessian
        unconstrained = self._inverse @ linear if inverse_is_known else dposv(hessian, linear)[1]
        return feasible.nearest(unconstrained, hessian)

    def _feasible_set(self, measurement: Measurement, outlook: Outlook) -> OutputLimits:
        """Return the set of plans that the units' limits and the output constraints allow."""
        lower, applied = measurement.lower, measurement.applied
        if not self._constraints:
            return self._box.changed(lower=lower, upper=outlook.most, at=applied)
        at_risk = np.maximum(self._plan - np.maximum(outlook.least, lower), 0.0)
        bias = self._actuators.bias
        return self._constraints.feasible_set(lower, outlook.most, applied, at_risk, bias)

    def _next_probe(
        self, measurement: Measurement, gradient: Array, stuck: bool
    ) -> tuple[Array | None, bool]:
        """Return the next probe or None, and whether the other units are to compensate for it.

        The other units compensate if there are output constraints, or if the PCCs are near their
        reference. `gradient` is the cost's gradient at the plan. `stuck` means that no plan meets
        the limits under a guessed sensitivity; then even units at a limit are probed, without
        compensation.
        """
        plan, lower, upper = self._plan, measurement.lower, measurement.upper
        learners = {
            group: group.observer.learner
            for group in (self._tracking, self._constraints)
            if group
            and group.observer.silent_steps <= MAX_BRIDGED_LOSSES
            and group.observer.learner
        }
        at_limit = ((plan <= lower) | (plan >= upper)) & (not stuck)
        # A small error in the model does not change a plan in which every unit is at a limit.
        if not learners or at_limit.all():
            return None, False
        x, force_std = np.minimum(plan, upper), np.zeros(plan.size)
        for group, learner in learners.items():
            if isinstance(group, PccTracking):
                prices = group.prices(x)
            else:
                prices = group.prices(x, self._full_range_cost(x, measurement))
            force_std = np.hypot(force_std, learner.gradient_std(prices))
        holding_force, stiffness = np.abs(gradient) * at_limit, 1.0 / self._inverse.diagonal()
        leeway = self._tracking.leeway(x) if self._tracking and not self._constraints else 0.0
        probe = self._probes.draw(force_std, holding_force, stiffness, leeway)
        compensate = leeway < SMALL_PROBE and not stuck
        if compensate:
            probe = energy_neutral(probe, plan, measurement)
        if not probe.any():
            return None, False
        for learner in learners.values():
            learner.probed = True
        return probe, compensate

    def _with_probe(self, x: Array, measurement: Measurement, outlook: Outlook) -> Array:
        """Return the plan `x` plus the present probe, clipped to the units' limits."""
        if (probe := self._probe) is None:
            return x
        probed = np.where(probe != 0.0, np.minimum(x, measurement.upper) + probe, x)
        return np.asarray(np.maximum(np.minimum(probed, outlook.most), measurement.lower))

    def _full_range_cost(self, x: Array, measurement: Measurement) -> float:
        """Return the cost of moving one unit through its whole range, as an RMS over the units.

        Each unit's marginal cost is taken at the plan `x`, and grows with its curtailment.
        """
        target = np.maximum(np.minimum(measurement.preferred, measurement.upper), measurement.lower)
        curtailment = np.abs(x - target) + STANDBY_CURTAILMENT * self._ranges
        costs = self._weights.diagonal() * curtailment * self._ranges
        return math.sqrt(costs @ costs / x.size)

    def _raise_uncurtailed_caps(self, x: Array, outlook: Outlook) -> Array:
        """Raise the uncurtailed units' caps towards their ratings, within the output limits."""
        uncurtailed = (x >= outlook.most) & np.isfinite(outlook.uncurtailed)
        raised = np.where(uncurtailed, outlook.uncurtailed, x)
        increase = raised - x
        share = self._constraints.feasible_share(x, increase) if self._constraints else 1.0
        return raised if share == 1.0 else x + share * increase


def _is_balanced(model: Model) -> bool:
    """Return whether the model gives the same sensitivities to all phases of each bus or branch.

    Such a model misses most of the effect of a single-phase unit. A model in which no bus or
    branch has several phases does not count as balanced.
    """
    if model.sensitivity is None or model.phases is None:
        return False
    _, first_rows, places = np.unique(model.phases, return_index=True, return_inverse=True)
    first_phase = model.sensitivity[first_rows[places]]
    phases_agree = np.allclose(model.sensitivity, first_phase, rtol=1e-6, atol=0.0)
    return first_rows.size < places.size and phases_agree


def _set_point_ranges(model: Model, first: Measurement) -> Array:
    """Return the width of each set-point's range.

    A width that is infinite or zero is replaced by the largest magnitude among the other widths
    and the applied and preferred set-points.
    """
    ranges = np.maximum(model.ratings, first.upper) - first.lower
    usable = np.isfinite(ranges) & (ranges > 0.0)
    magnitudes = np.concatenate([ranges[usable], first.applied, first.preferred])
    return np.where(usable, ranges, np.abs(magnitudes).max() or 1.0)
