"""From a circuit to its binary decision diagram, by OxiDD.

The size of a diagram hangs on the order of its variables, and no one rule for that wins. So a few depth-first orders
(Rauzy, Reliability Engineering and System Safety 40, 1993) take turns under a rising cap on the nodes.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from oxidd.bdd import BDDFunction, BDDManager

from optmaint.core.run import Run, keep_time
from optmaint.evaluators.systems.diagram import Diagram
from optmaint.evaluators.systems.limits import MOST_LEVELS, MOST_NODES, DiagramTooLarge
from optmaint.evaluators.systems.logic import FALLS, TRUE, Circuit, Operation

_CAPS = (2**17, 2**20)
"""Every order is tried under each of these. The one that got furthest then has `MOST_NODES`."""
_NODES_PER_CACHE_ENTRY = 4
_OPERATORS = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}


class Built(NamedTuple):
    """A circuit's diagram, and for each root whether it is coherent: no variable's turning true can make it false."""

    diagram: Diagram
    is_coherent: tuple[bool, ...]


def build(circuit: Circuit, run: Run | None = None) -> Built:
    """The diagram of a circuit. Raises `DiagramTooLarge`, or `TimeIsUp` once the run has expired."""
    orders = list(dict.fromkeys(_orders(circuit)))
    if len(orders[0]) > MOST_LEVELS:
        raise DiagramTooLarge(f"it would test {len(orders[0]):,} events, and the limit is {MOST_LEVELS:,}")
    for gate in circuit.gates:
        # In any order, k of n different variables take k (n - k + 1) nodes.
        count = len(gate.inputs)
        is_large = gate.type == "atleast" and gate.k * (count - gate.k + 1) > MOST_NODES
        if is_large and max(gate.inputs) < circuit.variables and len(set(gate.inputs)) == count:
            raise DiagramTooLarge(f"a gate of {gate.k:,} out of {count:,} outgrows the limit of {MOST_NODES:,} nodes")
    gates_done: dict[tuple[int, ...], int] = {}
    for cap in (*_CAPS, MOST_NODES):
        for order in [max(gates_done, key=gates_done.__getitem__)] if cap == MOST_NODES else orders:
            functions: list[BDDFunction | None] = []
            try:
                return _build_in_order(circuit, order, cap, functions, run)
            except MemoryError:
                gates_done[order] = len(functions)
    raise DiagramTooLarge(f"it outgrows the limit of {MOST_NODES:,} nodes")


def _build_in_order(
    circuit: Circuit, order: Sequence[int], cap: int, functions: list[BDDFunction | None], run: Run | None
) -> Built:
    """Build the nodes' `functions` in turn. If the manager fills up, their number shows how far this order got."""
    manager = BDDManager(cap, cap // _NODES_PER_CACHE_ENTRY, 1)
    manager.add_vars(len(order))
    functions += [None] * circuit.variables
    for level, variable in enumerate(order):
        functions[variable] = manager.var(level)
    last_use = {item: index for index, gate in enumerate(circuit.gates) for item in gate.inputs}
    last_use.update(dict.fromkeys(circuit.roots, -1))
    for index, gate in enumerate(circuit.gates):
        functions.append(_apply(manager, gate, [functions[item] for item in gate.inputs], run))  # type: ignore[misc]
        for item in gate.inputs:
            if last_use[item] == index:
                functions[item] = None  # so that the manager can collect its nodes

    constants = {True: manager.true(), False: manager.false()}
    roots: list[BDDFunction] = [functions[root] if root >= 0 else constants[root == TRUE] for root in circuit.roots]  # type: ignore[misc]
    polarities = circuit.polarities()
    negated = [manager.var(level) for level, variable in enumerate(order) if polarities[variable] & FALLS]
    is_coherent = tuple(all(_rises_with(root, variable, run) for variable in negated) for root in roots)
    return Built(Diagram.exported(roots, np.array(order, dtype=int)), is_coherent)


def _apply(manager: BDDManager, gate: Operation, inputs: list[BDDFunction], run: Run | None) -> BDDFunction:
    if gate.type == "not":
        return ~inputs[0]
    # From the bottom up, each input adds on top of what there is. The other way would rebuild all of it every time.
    inputs.sort(key=lambda function: function.node_level() or 0, reverse=True)
    if gate.type == "atleast":
        at_least = [manager.true(), *[manager.false()] * gate.k]  # so many of the inputs so far are true
        for done, function in enumerate(inputs, 1):
            keep_time(run)
            fewest = max(gate.k - (len(inputs) - done), 1)  # a lower count can no longer reach k
            for count in range(min(done, gate.k), fewest - 1, -1):
                at_least[count] = function.ite(at_least[count - 1], at_least[count])
        return at_least[gate.k]
    combined = inputs[0]
    for function in inputs[1:]:
        keep_time(run)
        combined = _OPERATORS[gate.type](combined, function)
    return combined


def _rises_with(function: BDDFunction, variable: BDDFunction, run: Run | None) -> bool:
    keep_time(run)
    without, with_it = (function & ~variable).exists(variable), (function & variable).exists(variable)
    return without.imp(with_it).valid()


def _orders(circuit: Circuit) -> Iterator[tuple[int, ...]]:
    """Orders of the variables in use."""
    first = circuit.variables
    gates_first = _depth_first(circuit, lambda node: node < first)
    if circuit.order:
        in_use = set(gates_first)
        yield tuple(variable for variable in circuit.order if variable in in_use)
        return
    yield gates_first
    leaves = [1.0] * first  # under each node, counting a shared one every time
    for gate in circuit.gates:
        leaves.append(sum([leaves[item] for item in gate.inputs]))
    yield _depth_first(circuit, lambda node: leaves[node])
    yield _depth_first(circuit, lambda node: -leaves[node])


def _depth_first(circuit: Circuit, key: Callable[[int], float]) -> tuple[int, ...]:
    """The variables as a search meets them that takes each gate's inputs by rising key."""
    order = []
    seen = set()
    stack = [root for root in reversed(circuit.roots) if root >= 0]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            if node < circuit.variables:
                order.append(node)
            else:
                stack += sorted(circuit.gates[node - circuit.variables].inputs, key=key)[::-1]
    return tuple(order)
