"""The model of `formulation.py` as a matrix, row for row and column for column, for the kind's own methods.

On a large network, making Pyomo's objects takes about as long as solving. The Pyomo form is the one to read and to
extend, and a test holds the two equal.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from optmaint.core.tolerances import ROUNDING
from optmaint.evaluators.schedule_risk import last_activities
from optmaint.models.project.aim import LARGEST_BUDGET_ENTRY, Aim, budget_rounding
from optmaint.models.project.arrays import EASED, Modes, Part, ProjectArrays, horizon
from optmaint.solvers.algebraic.program import Program


class MatrixForm:
    """The columns are a binary for each of `choices`, a start for each activity, and a length for each scope.

    Attributes:
        choices: Pairs of an activity and one of its modes.
        program: Times count in `unit`.
    """

    def __init__(self, arrays: ProjectArrays, aim: Aim, part: Part, unit: float) -> None:
        self._arrays = arrays
        self.choices = [(i, mode) for i, modes in part.modes.items() for mode in modes]
        network = arrays.network
        place = {i: at for at, i in enumerate(part.modes)}
        binaries, count = len(self.choices), len(place)
        self._first_length = binaries + count
        size = self._first_length + len(arrays.scopes)

        # Each of these has a row for each activity or scope, and says how that figure follows from the columns.
        def by_activity(entries: list[float]) -> sparse.csr_array:
            owners = [place[i] for i, _ in self.choices]
            return sparse.csr_array((entries, (owners, range(binaries))), shape=(count, size))

        start = sparse.eye_array(count, size, k=binaries, format="csr")
        finish = start + by_activity([arrays.durations[i][mode] / unit for i, mode in self.choices])
        length = sparse.eye_array(len(arrays.scopes), size, k=self._first_length, format="csr")
        dates = sparse.vstack([start, finish], format="csr")

        later = dates[[place[link.after] + count * link.to_finish for link in part.links]]
        earlier = dates[[place[link.before] + count * link.from_finish for link in part.links]]
        held = sorted(place.keys() & network.earliest_finish)
        ends = [
            (s, place[i])
            for s, scope in enumerate(arrays.scopes)
            for i in last_activities(network, scope.members)
            if i in place
        ]
        rows: list[tuple[sparse.csr_array, object, object]] = [
            (by_activity([1.0] * binaries), 1.0, 1.0),
            (later - earlier, [link.lag / unit for link in part.links], math.inf),
            (finish[[place[i] for i in held]], [network.earliest_finish[i] / unit for i in held], math.inf),
            (finish[[at for _, at in ends]] - length[[s for s, _ in ends]], -math.inf, 0.0),
            (length[list(aim.deadlines)], -math.inf, [deadline / unit for deadline in aim.deadlines.values()]),
        ]

        least = arrays.direct_cost(arrays.cheapest)
        cost = np.zeros(size)
        cost[:binaries] = [arrays.costs[i][mode] - arrays.costs[i][arrays.cheapest[i]] for i, mode in self.choices]
        cost[self._first_length :] = [scope.daily_cost * unit for scope in arrays.scopes]
        if aim.budget is not None:
            money = cost.max() / LARGEST_BUDGET_ENTRY or 1.0
            spare = aim.budget - least + budget_rounding(aim.budget)
            rows.append((sparse.csr_array(cost[None] / money), -math.inf, spare / money))
        if aim.shorten is not None:
            cost[:] = least = 0.0
            cost[self._first_length + aim.shorten] = unit
        elif aim.direct_only:
            cost[self._first_length :] = 0.0

        first_starts = [network.earliest_start.get(i, 0.0) / unit for i in place]
        is_binary = np.arange(size) < binaries
        program = Program.linear(
            cost,
            sparse.vstack([block for block, _, _ in rows]),
            at_least=np.concatenate([np.full(block.shape[0], limit) for block, limit, _ in rows]),
            at_most=np.concatenate([np.full(block.shape[0], limit) for block, _, limit in rows]),
            low=[*[0.0] * binaries, *first_starts, *(date / unit * EASED for date in part.least_lengths)],
            high=np.where(is_binary, 1.0, horizon(arrays, arrays.durations) / unit),
            integer=is_binary,
        )
        self.program = replace(program, offset=least)

    def make_whole(self, s: int) -> None:
        """Let a scope's length take whole numbers only."""
        program = self.program
        is_length = np.arange(len(program.cost)) == self._first_length + s
        self.program = replace(
            program,
            integer=program.integer | is_length,
            low=np.where(is_length, np.ceil(program.low - ROUNDING), program.low),
            high=np.where(is_length, np.floor(program.high + ROUNDING), program.high),
        )

    def forbid(self, modes: Modes, activities: Iterable[int]) -> bool:
        """Add a no-good cut: one of these activities must leave its mode. False if the form has none of them."""
        taken = {(i, modes[i]) for i in activities}
        program = self.program
        row = np.zeros(len(program.cost))
        row[: len(self.choices)] = [choice in taken for choice in self.choices]
        self.program = replace(
            program,
            matrix=sparse.vstack([program.matrix, sparse.csr_array(row[None])], format="csr"),
            at_least=np.append(program.at_least, -math.inf),
            at_most=np.append(program.at_most, row.sum() - 1),
        )
        return bool(row.any())

    def modes_at(self, point: np.ndarray) -> Modes:
        """The modes that a point chooses, and the cheapest for activities that the form leaves out."""
        modes = list(self._arrays.cheapest)
        for at in np.flatnonzero(point[: len(self.choices)] > 0.5).tolist():
            i, mode = self.choices[at]
            modes[i] = mode
        return tuple(modes)
