"""The passes over a decision diagram, compiled unless the work is small.

Each takes the arrays of a `Diagram`, and the weights of the variables' edges with shape (instants, variables). With the
weights q and 1 - q, a node's value is the probability of its function, and its reach is the probability of arriving
at it. Only products and sums of terms that are not negative occur, so 1e-20 keeps its digits.
"""

import numpy as np

from optmaint.core.compiling import inner_loop, loop

NODES = "i4[::1], i4[::1], i4[::1], i4[::1]"
"""Numba's types of the arrays ``variable``, ``high``, ``low`` and ``roots``."""


@inner_loop
def pass_up(
    variable: np.ndarray, high: np.ndarray, low: np.ndarray, true: np.ndarray, false: np.ndarray, value: np.ndarray
) -> None:
    """Fill in the nodes' values at one instant, from those of the two terminals."""
    for node in range(2, len(variable)):
        value[node] = true[variable[node]] * value[high[node]] + false[variable[node]] * value[low[node]]


@inner_loop
def pass_down(
    variable: np.ndarray,
    high: np.ndarray,
    low: np.ndarray,
    roots: np.ndarray,
    shares: np.ndarray,
    true: np.ndarray,
    false: np.ndarray,
    reach: np.ndarray,
) -> None:
    """Fill in the nodes' reach at one instant, when each root is entered with its share."""
    for node in range(len(reach)):
        reach[node] = 0.0
    for index in range(len(roots)):
        reach[roots[index]] += shares[index]
    for node in range(len(variable) - 1, 1, -1):
        reach[high[node]] += reach[node] * true[variable[node]]
        reach[low[node]] += reach[node] * false[variable[node]]


@loop(f"void({NODES}, f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def root_values(
    variable: np.ndarray,
    high: np.ndarray,
    low: np.ndarray,
    roots: np.ndarray,
    true: np.ndarray,
    false: np.ndarray,
    value: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill `found`, of shape (instants, roots). `value` is room for the nodes' values, with the terminals' set."""
    for instant in range(len(true)):
        pass_up(variable, high, low, true[instant], false[instant], value)
        for index in range(len(roots)):
            found[instant, index] = value[roots[index]]


@loop(f"void({NODES}, f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[:, :, ::1])")
def derivatives(
    variable: np.ndarray,
    high: np.ndarray,
    low: np.ndarray,
    roots: np.ndarray,
    shares: np.ndarray,
    true: np.ndarray,
    false: np.ndarray,
    room: np.ndarray,
    total: np.ndarray,
    by_edge: np.ndarray,
) -> None:
    """Fill in the roots' weighted value at each instant, and its derivatives by the true and the false weights."""
    value, reach = room[0], room[1]
    for instant in range(len(true)):
        pass_up(variable, high, low, true[instant], false[instant], value)
        pass_down(variable, high, low, roots, shares, true[instant], false[instant], reach)
        total[instant] = reach[1]
        for node in range(2, len(variable)):
            by_edge[0, instant, variable[node]] += reach[node] * value[high[node]]
            by_edge[1, instant, variable[node]] += reach[node] * value[low[node]]


@loop(f"void({NODES}, f8[::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def edge_flows(
    variable: np.ndarray,
    high: np.ndarray,
    low: np.ndarray,
    roots: np.ndarray,
    shares: np.ndarray,
    true: np.ndarray,
    false: np.ndarray,
    weights: np.ndarray,
    room: np.ndarray,
    flows: np.ndarray,
) -> None:
    """Add up, over the instants, the probability of failing by way of each node's high edge and of its low edge."""
    value, reach = room[0], room[1]
    for instant in range(len(true)):
        pass_up(variable, high, low, true[instant], false[instant], value)
        pass_down(variable, high, low, roots, shares, true[instant], false[instant], reach)
        for node in range(2, len(variable)):
            arriving = weights[instant] * reach[node]
            flows[0, node] += arriving * true[instant, variable[node]] * value[high[node]]
            flows[1, node] += arriving * false[instant, variable[node]] * value[low[node]]
