"""The derivative of a feeder's voltages and loadings, from the AC power-flow equations."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psimbo.arrays import Array


def sensitivity(data: dict[str, Array], voltages: Array, loadings: Array | None) -> Array:
    """At these complex voltages, by each set-point in kW or kvar. `data` is the network's."""
    buses, ends = len(voltages), _admittances(data)
    terminals = np.append(data["f_bus"], data["t_bus"]).astype(int)
    at_ends = sparse.csr_matrix(
        (np.ones(terminals.size), (terminals, np.arange(terminals.size))), (buses, terminals.size)
    )
    admittance = at_ends @ ends + sparse.diags(data["shunts"] @ [1.0, 1.0j] / data["base_mva"])

    # The power at the buses is V conj(YV), so dS = conj(YV) dV + V conj(Y dV).
    own = sparse.diags((admittance @ voltages).conj())
    others = sparse.diags(voltages) @ admittance.conj()
    free = np.setdiff1d(np.arange(buses), data["sources"])
    by_real, by_imaginary = (m.tocsr()[free][:, free] for m in (own + others, 1j * (own - others)))
    jacobian = sparse.bmat([[by_real.real, by_imaginary.real], [by_real.imag, by_imaginary.imag]])
    injected = np.zeros((2 * buses, data["der_rows"].size))
    injected[data["der_rows"], np.arange(injected.shape[1])] = 1e-3 / data["base_mva"]
    real, imaginary = np.split(splu(jacobian.tocsc()).solve(injected[[*free, *(buses + free)]]), 2)
    change = np.zeros((buses, injected.shape[1]), complex)
    change[free] = real + 1j * imaginary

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
        current = _filled(current, at_end, inwards, np.abs(loadings) * ampacity)
    rows = (signs / ampacity)[:, None] * _of_magnitude(current, ends[chosen] @ change)
    return np.vstack([_of_magnitude(voltages, change), rows])


def _filled(current: Array, voltage: Array, signs: Array, size: Array) -> Array:
    """The directions of the currents, once active parts of these signs have brought them to `size`.
    Near zero flow, a current's own direction would leave its magnitude blind to active power."""
    phase = np.exp(1j * np.angle(voltage))
    reactive = (current / phase).imag / np.maximum(np.abs(current), size)
    return np.asarray(phase * (signs * np.sqrt(1.0 - np.minimum(reactive**2, 1.0)) + 1j * reactive))


def _admittances(data: dict[str, Array]) -> sparse.csr_matrix:
    """From the voltages to the currents into all from-ends, and then all to-ends."""
    series = 1.0 / (data["br_r"] + 1j * data["br_x"])
    own = series + (data["br_g"] + 1j * data["br_b"]) / 2.0
    ratio = np.where(data["tap"] == 0.0, 1.0, data["tap"]) * np.exp(1j * np.radians(data["shift"]))
    entries = [own / np.abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, own]
    count = series.size
    rows = np.arange(count) + np.array([[0], [0], [count], [count]])
    columns = np.array([data["f_bus"], data["t_bus"]] * 2, int)
    shape = (2 * count, len(data["shunts"]))
    return sparse.csr_matrix((np.ravel(entries), (rows.ravel(), columns.ravel())), shape)


def _of_magnitude(values: Array, changes: Array) -> Array:
    return np.asarray((np.exp(-1j * np.angle(values))[:, None] * changes).real)
