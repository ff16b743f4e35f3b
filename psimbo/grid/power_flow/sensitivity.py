"""The derivatives of a balanced feeder's voltages and loadings, from the power flow's Jacobian."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psimbo.arrays import Array
from psimbo.grid.power_flow import loadings
from psimbo.problems.network import BalancedNetwork


def output_sensitivity(network: BalancedNetwork, voltages: Array, for_model: bool) -> Array:
    """Return the derivative of the outputs with respect to the set-points, in p.u. per kW or kvar.

    `voltages` holds the complex voltages of a solved power flow. `Flow.sensitivity` explains
    `for_model`.
    """
    # The derivative dV of the complex voltages follows from the power balance of the PQ buses.
    Y_branch = branch_admittances(network)
    end_buses = np.append(network.f_bus, network.t_bus).astype(int)
    buses, set_points = len(voltages), np.arange(network.der_rows.size)
    injected = np.zeros((2 * buses, set_points.size))
    injected[network.der_rows, set_points] = 1e-3 / network.base_mva
    pq = np.tile(~np.isin(np.arange(buses), network.sources), 2)
    jacobian = _jacobian(network, Y_branch, end_buses, voltages)
    rectangular = np.zeros_like(injected)
    rectangular[pq] = splu(jacobian[pq][:, pq]).solve(injected[pq])
    dV = rectangular[:buses] + 1j * rectangular[buses:]

    # The complex loading into each end of a rated branch is (V / |V|) conj(I) / rating. It changes
    # with the current I, and with the angle of the voltage V.
    ends = np.array([network.rated, network.rated + len(network.f_bus)])
    at_end, currents = voltages[end_buses[ends]], (Y_branch @ voltages)[ends]
    factors = at_end / np.abs(at_end) / network.ampacity
    flows, d_angle = factors * currents.conj(), (dV[end_buses[ends]] / at_end[..., None]).imag
    d_flows = factors[..., None] * (Y_branch @ dV)[ends].conj() + 1j * flows[..., None] * d_angle

    worse_end = np.abs(flows).argmax(axis=0), np.arange(network.rated.size)
    if for_model:
        # A flow into the to-end is negated, so that every flow is positive towards the to-end.
        forwards = np.where(worse_end[0] == 0, 1.0, -1.0)[:, None] * d_flows[worse_end]
        rows = loadings.model_slopes(forwards, network.facet_angles)
    else:
        slopes = magnitude_derivative(flows[worse_end], d_flows[worse_end])
        rows = loadings.local_slopes(loadings.combine_ends(flows), slopes, network.facet_angles)
    return np.vstack([magnitude_derivative(voltages, dV), rows])


def _jacobian(
    network: BalancedNetwork, Y_branch: sparse.coo_matrix, end_buses: Array, voltages: Array
) -> sparse.csc_matrix:
    """Return the power flow's Jacobian in rectangular coordinates.

    The rows are the buses' injections P, followed by their injections Q. The columns are the
    voltages' real parts, followed by their imaginary parts. The matrix is assembled directly from a
    list of entries, since algebra on small sparse matrices is slow.
    """
    buses, diagonal = len(voltages), np.arange(len(voltages))
    i, j = np.append(end_buses[Y_branch.row], diagonal), np.append(Y_branch.col, diagonal)
    Y = np.append(Y_branch.data, network.shunts @ [1.0, 1.0j] / network.base_mva)
    # The power is S = V conj(YV), so dS = conj(YV) dV + V conj(Y dV). The first term lies on the
    # diagonal. Entries with the same row and column are summed.
    first, second = (Y * voltages[j]).conj(), voltages[i] * Y.conj()
    by_real, by_imaginary = np.append(first, second), 1j * np.append(first, -second)
    rows = np.append(i, i) + buses * np.array([[0], [0], [1], [1]])
    columns = np.append(i, j) + buses * np.array([[0], [1], [0], [1]])
    entries = np.ravel([by_real.real, by_imaginary.real, by_real.imag, by_imaginary.imag])
    return sparse.csc_matrix((entries, (rows.ravel(), columns.ravel())), (2 * buses, 2 * buses))


def branch_admittances(network: BalancedNetwork) -> sparse.coo_matrix:
    """Return the matrix that maps the bus voltages to the currents into the branches, in p.u.

    The rows for all from-ends come first, followed by the rows for all to-ends.
    """
    series = 1.0 / (network.br_r + 1j * network.br_x)
    at_end = series + (network.br_g + 1j * network.br_b) / 2.0
    ratio = np.where(network.tap == 0.0, 1.0, network.tap) * np.exp(1j * np.radians(network.shift))
    entries = [at_end / np.abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, at_end]
    count = series.size
    rows = np.arange(count) + np.array([[0], [0], [count], [count]])
    columns = np.array([network.f_bus, network.t_bus] * 2, int)
    shape = (2 * count, len(network.shunts))
    return sparse.coo_matrix((np.ravel(entries), (rows.ravel(), columns.ravel())), shape)


def magnitude_derivative(values: Array, derivatives: Array) -> Array:
    """Return the derivatives of |values|, given a row of derivatives for each complex value."""
    return np.asarray((np.exp(-1j * np.angle(values))[:, None] * derivatives).real)
