"""Draw the instance of a synthetic scenario, as in the paper's section "Simulation set-up".

An instance is the problem that a scenario and a seed produce, with its matrices and time series.
"""

import numpy as np

from psimbo.arrays import Array
from psimbo.problems import shares
from psimbo.problems.draws import draw_inexact_model, random_stream
from psimbo.problems.instance import Instance, true_spectrum
from psimbo.problems.pcc import Pcc
from psimbo.problems.scenario import Scenario
from psimbo.problems.signals import Canvas, switch_steps


def generate(scenario: Scenario, seed: int, notes: list[str] | None = None) -> Instance:
    """Draw the instance of a scenario that has no feeder. A seed always gives the same instance.

    If the availability has to be clipped, a sentence that says so is appended to `notes`.
    """
    scenario = scenario.aligned()
    n, p = scenario.ders, scenario.pccs
    steps = horizon(scenario)

    rng = random_stream(seed, "J")
    axes = _random_orthogonal(rng, n)  # J's right-singular vectors, then its null space
    # The nonzero eigenvalues of JᵀJ fall from 5 to 1, which is the paper's range.
    inner_gains = np.sort(rng.uniform(1.0, 5.0, max(p - 2, 0)))[::-1]
    gains = np.concatenate([[5.0], inner_gains, [1.0]])[:p]
    J = _random_orthogonal(rng, p) * np.sqrt(gains) @ axes[:, :p].T
    rng = random_stream(seed, "H")
    H = _symmetric_matrix(_random_orthogonal(rng, p), rng.uniform(1.0, 5.0, p))

    first = _draw_curvature(random_stream(seed, "U1/0"), scenario, axes)
    second = _draw_curvature(random_stream(seed, "U1/1"), scenario, axes)
    U1 = np.array([first, second if scenario.curvature_switches else first])
    pcc = Pcc(
        J=J,
        H=H if scenario.coupling == "random" else np.eye(p),
        beta=np.array(scenario.beta),
        reference=scenario.reference.render(Canvas(steps, p, seed, "reference")),
        model=draw_inexact_model(seed, scenario.loop.drawn(seed).model_error, J),
    )
    spectrum = true_spectrum(U1, pcc)
    if scenario.curvature == "paper" and p <= 2 < n and scenario.beta >= 0.25:
        # Here the Hessian's extreme eigenvalues are known exactly: 1 and 6 at the paper's β = 1.
        stated = np.array([1.0, 1.0 + 5.0 * scenario.beta])
        if not np.allclose(spectrum, stated, rtol=0.0, atol=1e-12 * stated[1]):
            raise ValueError(f"seed {seed} has the spectrum {spectrum}, not {stated}")
        spectrum = stated

    lower = np.resize(scenario.lower or -np.inf, (1, n))
    ratings = np.resize(scenario.upper or np.inf, n)
    upper = ratings[None]
    if scenario.availability:
        share = scenario.availability.render(Canvas(steps, n, seed, "availability"))
        share = shares.clip_availability(
            scenario.availability, share, [] if notes is None else notes
        )
        upper = np.minimum(lower + share * (upper - lower), upper)

    regime, switches = regimes(scenario, steps)
    return Instance(
        load=scenario.load.render(Canvas(steps, p, seed, "load")),
        U1=U1,
        u2=random_stream(seed, "u2").standard_normal((2, n)),
        u3=random_stream(seed, "u3").standard_normal(2),
        regime=regime,
        lower=lower,
        upper=upper,
        ratings=ratings,
        spectrum=spectrum,
        switches=switches,
        seconds=scenario.step_seconds(),
        pcc=pcc,
    )


def horizon(scenario: Scenario) -> int:
    """Return the scenario's `steps`, or if that is null, the steps in its shortest series."""
    return scenario.steps or min(signal.length() for signal in scenario.aligned().measured())


def regimes(scenario: Scenario, steps: int) -> tuple[Array, Array]:
    """Return the active set of preferences at each step, and the steps at which a switch occurs.

    The two sets of the owners' preferences are numbered 0 and 1. A switch is a change from one set
    to the other, or a jump in any signal.
    """
    regime = np.arange(steps) * scenario.preference_periods // steps % 2
    jumps = switch_steps([at for signal in scenario.signals() for at in signal.jumps()], steps)
    switches = np.union1d(np.flatnonzero(np.diff(regime)) + 1, jumps)
    return regime, switches[(switches > 0) & (switches < steps)]


def _draw_curvature(rng: np.random.Generator, scenario: Scenario, axes: Array) -> Array:
    """Draw the matrix U₁ of the owners' preferences. `axes` are J's right-singular vectors.

    With `curvature: paper`, 2U₁ has the eigenvalue 1 along J's leading singular vector and along
    one null vector of J, and eigenvalues in [1, 2] elsewhere. This choice determines the smallest
    and the largest eigenvalue of the cost's Hessian.
    """
    n = len(axes)
    if scenario.curvature == "loose":
        return _symmetric_matrix(_random_orthogonal(rng, n), 1.0 - rng.random(n))
    doubled = np.eye(n)  # 2U₁ in the basis `axes`
    if n > 2:
        inner_axes = _random_orthogonal(rng, n - 2)
        doubled[1:-1, 1:-1] = _symmetric_matrix(inner_axes, rng.uniform(1.0, 2.0, n - 2))
    matrix = axes @ doubled @ axes.T
    return np.asarray((matrix + matrix.T) / 4.0)


def _random_orthogonal(rng: np.random.Generator, size: int) -> Array:
    """Draw an orthogonal matrix uniformly, whatever sign convention LAPACK's QR follows.

    See F. Mezzadri, "How to generate random matrices from the classical compact groups", Notices
    of the AMS, 2007.
    """
    q, r = np.linalg.qr(rng.standard_normal((size, size)))
    return np.asarray(q * np.sign(np.diag(r)))


def _symmetric_matrix(eigenvectors: Array, eigenvalues: Array) -> Array:
    """Return V diag(eigenvalues) Vᵀ, made exactly symmetric, where V is `eigenvectors`."""
    matrix = eigenvectors * eigenvalues @ eigenvectors.T
    return np.asarray((matrix + matrix.T) / 2.0)
