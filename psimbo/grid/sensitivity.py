"""The derivative of a feeder's voltages and loadings, from the AC power-flow equations."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psimbo.arrays import Array


def sensitivity(data: dict[str, Array], voltages: Array, loadings: Array | None) -> Array:
    """At these complex voltages, by each set-point in kW or kvar. `data` is the network's."""
    ends, terminals = admittances(data), np.append(data["f_bus"], data["t_bus"]).astype(int)
    buses, units = len(voltages), np.arange(data["der_rows"].size)
    injected = np.zeros((2 * buses, units.size))
    injected[data["der_rows"], units] = 1e-3 / data["base_mva"]
    free = np.tile(~np.isin(np.arange(buses), data["sources"]), 2)
    jacobian, parts = _jacobian(data, ends, terminals, voltages), np.zeros_like(injected)
    parts[free] = splu(jacobian[free][:, free]).solve(injected[free])
    change = parts[:buses] + 1j * parts[buses:]

    # A branch's loading is that of its worse end.
    rated, currents = data["rated"], ends @ voltages
    both = np.array([rated, rated + len(data["f_bus"])])
    worse = (np.abs(currents[both]) / data["ampacity"]).argmax(axis=0), np.arange(rated.size)
    chosen, ampacity = both[worse], data["ampacity"][worse]
    current = currents[chosen]
    if loadings is None:
        power = (voltages[data["f_bus"][rated].astype(int)] * currents[rated].conj()).real
        signs = np.where(power < 0.0, -1.0, 1.0)
    else:
        signs, at_end = np.sign(loadings), voltages[terminals[chosen]]
        inwards = np.where(worse[0] == 0, signs, -signs)
        current = filled(current, at_end, inwards, np.abs(loadings) * ampacity)
    rows = (signs / ampacity)[:, None] * of_magnitude(current, (ends @ change)[chosen])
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


def filled(current: Array, voltage: Array, signs: Array, size: Array) -> Array:
    """The directions of the currents, once active parts of these signs have brought them to `size`.
    Near zero flow, a current's own direction would leave its magnitude blind to active power."""
    phase = np.exp(1j * np.angle(voltage))
    reactive = (current / phase).imag / np.maximum(np.abs(current), size)
    return np.asarray(phase * (signs * np.sqrt(1.0 - np.minimum(reactive**2, 1.0)) + 1j * reactive))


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
