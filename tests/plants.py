"""Small linear plants in plain numpy, which share no code with the suite's."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

import psimbo


@dataclass
class Line:
    """Solar units along one line, each with P and Q. `power` and `volt` are the units of both."""

    seed: int = 0
    units: int = 4
    power: float = 1.0
    volt: float = 1.0
    delay: int = 2
    skew: int = 0
    loss: float = 0.05
    lag: float = 0.5
    noise: float = 2e-4
    smooth: bool = False  # sun and loads are sines
    steps: int = 900
    sun: np.ndarray | None = None
    switched: float = 1.0  # from the middle on, multiplies the far half of the line's impedance
    glitch: int = -1  # the step at which the last meter reads 0
    obeyed: float = 1.0  # of the last unit's Q that it gives
    frozen: slice = field(default_factory=lambda: slice(0))  # steps at which the meters repeat

    def __post_init__(self):
        rng, k = np.random.default_rng(self.seed), np.arange(self.steps)[:, None]
        self.impedances = rng.uniform(0.5, 1.5, (2, self.units)) * 0.24 / self.units**2 / 100.0
        self.S = self.sensitivity(1.0)
        self.ratings = np.repeat([100.0, 30.0], self.units) * self.power
        phases = rng.uniform(0.0, 1.0, self.units)
        if self.sun is None:
            waves = np.sin(k / 40.0 + phases) + np.sin(k / 17.0 + self.seed) * (not self.smooth)
            self.sun = np.clip(0.75 + 0.3 * waves, 0.2, 1.0)
        wander = np.cumsum(rng.normal(0.0, 5e-5, self.steps))[:, None]
        drift = 0.004 * np.sin(k / 55.0) if self.smooth else wander
        self.idle = (1.0 + (drift - 0.02) * np.linspace(0.3, 1.0, self.units)) * self.volt

    def sensitivity(self, factor):
        far = np.where(np.arange(self.units) >= self.units // 2, factor, 1.0)
        shared = np.minimum.outer(np.arange(self.units), np.arange(self.units))
        parts = [np.cumsum(far * impedance)[shared] for impedance in self.impedances]
        return np.hstack(parts) * self.volt / self.power

    def model(self, known=True, error=0.0, **changes):
        wrong = 1.0 + error * np.random.default_rng(self.seed).choice([-1.0, 1.0], self.S.shape)
        given = {
            "weights": np.repeat([1.0, 0.2], self.units) / self.power**2,
            "ratings": self.ratings,
            "sensitivity": self.S * wrong if known else None,
            "low": 0.95 * self.volt,
            "high": 1.05 * self.volt,
            "delay": self.delay,
        }
        return psimbo.Model(**given | changes)

    def run(self, name, model=None, **options):
        """The set-points, the overvoltage in p.u. and the curtailed share, after 60 steps."""
        rng, n = np.random.default_rng(self.seed + 1), self.units
        lower = np.append(np.zeros(n), -self.ratings[n:])
        preferred, cap = np.append(self.ratings[:n], np.zeros(n)), np.zeros(2 * n)
        controller = psimbo.make_controller(name, model or self.model(), cap, **options)
        past, sent, over, lost, measurement = deque(maxlen=9), [], [], [], None
        for k, sun in enumerate(np.broadcast_to(self.sun, (self.steps, n))):
            upper = np.append(sun * self.ratings[:n], self.ratings[n:])
            x = np.minimum(cap, upper)
            x[-1] *= self.obeyed
            S = self.sensitivity(self.switched) if 2 * k >= self.steps else self.S
            voltages = self.idle[k] + S @ x
            read = voltages + rng.normal(0.0, self.noise * self.volt, n)
            read[-1] *= k != self.glitch
            past.extend([(x, upper, read)] * (1 if past else 9))
            if measurement is None or rng.random() >= self.loss:
                applied, reported, _ = past[-1 - self.delay]
                if k not in range(self.steps)[self.frozen]:
                    outputs = past[-1 - self.delay - self.skew][2]
                measurement = psimbo.Measurement(
                    applied=applied,
                    lower=lower,
                    upper=reported,
                    preferred=preferred,
                    outputs=outputs,
                )
            sent.append(np.array(controller.act(measurement)))
            cap = self.lag * cap + (1.0 - self.lag) * np.clip(sent[-1], lower, self.ratings)
            over.append(max(voltages.max() / self.volt - 1.05, 0.0))
            lost.append((upper - x)[:n].sum() / self.ratings[:n].sum())
        curtailed = np.array(lost) / max(np.mean(self.sun), 1e-9)
        return np.array(sent) / self.power, np.array(over)[60:], curtailed[60:]


def microgrid(seed, name, error=0.1, steps=2500, scale=1.0, smooth=False, **options):
    """Five units without limits and one PCC, in a loop with delay, lag and noise. Returns the
    distance from the optimum at each step."""
    rng, k = np.random.default_rng(seed), np.arange(steps)
    J, W = rng.uniform(0.5, 1.0, (1, 5)), rng.uniform(1.0, 2.0, 5)
    preferred = rng.normal(0.0, 2.0, 5) * scale
    rough = np.cumsum(rng.normal(0.0, 0.02, steps)) * (not smooth)
    load = (3.0 * np.sin(k / 90.0) + rough) * scale
    reference, wide = 40.0 * scale, np.full(5, 20.0 * scale)
    best = np.linalg.solve(
        J.T @ J + np.diag(W), (W * preferred + np.outer(reference - load, J)).T
    ).T
    believed = J * (1.0 + error * rng.choice([-1.0, 1.0], 5))
    model = psimbo.Model(weights=W, ratings=wide, pcc_sensitivity=believed, delay=2)
    controller, x = psimbo.make_controller(name, model, best[0], **options), [best[0]]
    for now in range(steps - 1):
        then = max(now - 2, 0)
        pcc = J @ x[then] + load[then] + rng.normal(0.0, 0.03 * scale * (not smooth))
        measurement = psimbo.Measurement(
            applied=x[then],
            lower=-wide,
            upper=wide,
            preferred=preferred,
            pcc=pcc,
            reference=reference,
        )
        x.append(0.5 * x[-1] + 0.5 * controller.act(measurement))
    return np.linalg.norm(x - best, axis=1) / scale


@dataclass
class Site:
    """Two batteries and three solar units behind one PCC, which follows a reference."""

    seed: int = 0
    power: float = 1.0
    delay: int = 2
    lags: tuple = (0.6, 0.6, 0.6, 0.6, 0.6)
    loss: float = 0.05
    steps: int = 500
    battery: float = 300.0  # the rating of each
    fresh: bool = False  # whether the limits are reported at once

    def model(self, **changes):
        given = {
            "weights": [0.2, 0.2, 1.0, 1.0, 1.0],
            "ratings": np.repeat([self.battery, 100.0], [2, 3]) * self.power,
            "pcc_sensitivity": -np.ones(5),
            "beta": 100.0,
            "delay": self.delay,
            "batteries": [0, 1],
        }
        return psimbo.Model(**given | changes)

    def run(self, name, model=None, **options):
        """The miss at each step after the first hundred, and what the units gave then."""
        rng, k = np.random.default_rng(self.seed), np.arange(self.steps)
        model, lags = model or self.model(), np.array(self.lags)
        sun = 0.6 + 0.2 * np.sin(k[:, None] / rng.uniform(15.0, 40.0, 3) + rng.uniform(0, 6, 3))
        uppers = model.ratings * np.column_stack([np.ones((self.steps, 2)), sun])
        turns = np.convolve(rng.normal(0.0, 0.7, self.steps), 0.9 ** np.arange(60))[: self.steps]
        reference = (80.0 * np.sin(k / 35.0) + np.cumsum(turns) - 100.0) * self.power
        load = (80.0 + np.cumsum(rng.normal(0.0, 0.1, self.steps))) * self.power
        lower, preferred = model.ratings * [-1, -1, 0, 0, 0], model.ratings * [0, 0, 1, 1, 1]
        controller, cap = psimbo.make_controller(name, model, preferred, **options), preferred
        given, then = [], 0
        for now in k:
            given.append(np.minimum(cap, uppers[now]))
            then = max(now - self.delay, 0) if rng.random() >= self.loss else then
            units = {
                "lower": lower,
                "upper": uppers[now if self.fresh else then],
                "preferred": preferred,
            }
            measurement = psimbo.Measurement(
                applied=given[then],
                pcc=load[then] - given[then].sum(),
                reference=reference[now],
                pcc_reference=reference[then],
                **units,
            )
            sent = np.clip(controller.act(measurement), lower, model.ratings)
            cap = lags * cap + (1.0 - lags) * sent
        x = np.array(given) / self.power
        return np.abs((load - reference) / self.power - x.sum(axis=1))[100:], x[100:]
