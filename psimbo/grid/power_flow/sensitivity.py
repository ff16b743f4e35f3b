"""The derivative of a feeder's voltages and loadings, from the AC power-flow equations."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psimbo.arrays import Array
from psimbo.grid.power_flow import loadings


def sensitivity(data: dict[str, Array], voltages: Array, for_model: bool) -> Array:
    """Return the outputs' derivative by each set-point in kW or kvar, at these complex voltages.

    `data` is the network's. `Flow.sensitivity` explains `for_model`.
    """
    ends, terminals = admittances(data), np.append(data["f_bus"], data["t_bus"]).astype(int)
    buses, units = len(voltages), np.arange(data["der_rows"].size)
    injected = np.zeros((2 * buses, units.size))
    injected[data["der_rows"], units] = 1e-3 / data["base_mva"]
    free = np.tile(~np.isin(np.arange(buses), data["sources"]), 2)
    jacobian, parts = _jacobian(data, ends, terminals, voltages), np.zeros_like(injected)
    parts[free] = splu(jacobian[free][:, free]).solve(injected[free])
    change = parts[:buses] + 1j * parts[buses:]

    # The complex loading into each end of the rated branches, and its derivative.
    both = np.array([data["rated"], data["rated"] + len(data["f_bus"])])
    at_end, currents = voltages[terminals[both]], (ends @ voltages)[both]
    factors = at_end / np.abs(at_end) / data["ampacity"]
    flows, turning = factors * currents.conj(), (change[terminals[both]] / at_end[..., None]).imag
    changes = factors[..., None] * (ends @ change)[both].conj() + 1j * flows[..., None] * turning

    worse = np.abs(flows).argmax(axis=0), np.arange(data["rated"].size)
    if for_model:
        forwards = np.where(worse[0] == 0, 1.0, -1.0)[:, None] * changes[worse]
        rows = loadings.model_slopes(forwards, data["facet_angles"])
    else:
        slopes = of_magnitude(flows[worse], changes[worse])
        rows = loadings.local_slopes(loadings.of_both_ends(flows), slopes, data["facet_angles"])
    return np.vstack([of_magnitude(voltages, change), rows])


def _jacobian(
    data: dict[str, Array], ends: sparse.coo_matrix, terminals: Array, voltages: Array
) -> sparse.csc_matrix:
    """Of P and then Q at the buses, by the voltages' real and then imaginary parts. It is put
    together from its entries, since algebra on small sparse matrices is slow."""
    buses, every = len(voltages), np.arange(len(voltages))
    i, j = np.append(terminals[ends.row], every), np.append(ends.col, every)
    Y = np.append(ends.data, data["shunts"] @ [1.0, 1.0j] / data["base_mva"])
    # The power is V conj(YV), so dS = conj(YV) dV + V conj(Y dV). Entries at one place add up.
    own, others = (Y * voltages[j]).conj(), voltages[i] * Y.conj()
    by_real, by_imaginary = np.append(own, others), 1j * np.append(own, -others)
    rows = np.append(i, i) + buses * np.array([[0], [0], [1], [1]])
    columns = np.append(i, j) + buses * np.array([[0], [1], [0], [1]])
    entries = np.ravel([by_real.real, by_imaginary.real, by_real.imag, by_imaginary.imag])
    return sparse.csc_matrix((entries, (rows.ravel(), columns.ravel())), (2 * buses, 2 * buses))


def admittances(data: dict[str, Array]) -> sparse.coo_matrix:
    """From the voltages to the currents into all from-ends, and then all to-ends."""
    series = 1.0 / (data["br_r"] + 1j * data["br_x"])
    own = series + (data["br_g"] + 1j * data["br_b"]) / 2.0
    ratio = np.where(data["tap"] == 0.0, 1.0, data["tap"]) * np.exp(1j * np.radians(data["shift"]))
    entries = [own / np.abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, own]
    count = series.size
    rows = np.arange(count) + np.array([[0], [0], [count], [count]])
    columns = np.array([data["f_bus"], data["t_bus"]] * 2, int)
    shape = (2 * count, len(data["shunts"]))
    return sparse.coo_matrix((np.ravel(entries), (rows.ravel(), columns.ravel())), shape)


def of_magnitude(values: Array, changes: Array) -> Array:
    return np.asarray((np.exp(-1j * np.angle(values))[:, None] * changes).real)
