"""Outer approximation (Duran and Grossmann, Mathematical Programming 36, 1986), with a kind of cut for each shape.

Solve the model without its callbacks, evaluate them, cut off what fails, and solve again. No cut removes a point that
passes or overrates its cost. So every master is a relaxation, and its bound holds whenever the search stops.
"""

import math
from collections.abc import Iterator

import numpy as np

from optmaint.core.errors import SolverError, listing
from optmaint.solvers.algebraic.master import Answer
from optmaint.solvers.callbacks.cutter import Cutter
from optmaint.solvers.callbacks.dominance_cuts import MonotoneCutter, MonotoneEpigraph, PointCutter
from optmaint.solvers.callbacks.ladders import Ladders
from optmaint.solvers.callbacks.oracle import MonotoneOracle, Oracle
from optmaint.solvers.callbacks.plan_finder import PlanFinder
from optmaint.solvers.callbacks.search import Search, Strategy
from optmaint.solvers.callbacks.tangent_cuts import TangentCutter, TangentEpigraph
from optmaint.solvers.callbacks.trust_region import TrustRegion

_MOST_IDLE_ROUNDS = 3
"""Rounds in which the solver may use up its half of the time without a point."""
_MOST_RETRIES = 3
"""Rounds that may follow a point that no cut removes, if a local solve has added tangents."""
_SEEK_EVERY = 25
"""Plans are sought in rounds 1, 2, 4, 8 and so on, and also in every so many."""
_FIRST_POLISH = 8
"""Once there is a plan, a local solve waits for this round. Small models are proven by then."""


class OuterApproximation(Strategy):
    """One solve of the master in each step. It suits dear callbacks, and models whose rows matter most.

    Attributes:
        cutters: One for each callback constraint.
        epigraphs: One for each callback in the objective.
    """

    name = "outer approximation"

    @staticmethod
    def can_take(oracles: list[Oracle]) -> bool:
        """Whether every callback in the objective has a shape, without which no cut can bound it."""
        return not any(oracle.is_objective and oracle.callback.shape == "unknown" for oracle in oracles)

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.master = search.master
        self._ladders = Ladders(self.master)
        self.cutters = [self._cutter(oracle) for oracle in search.oracles if not oracle.is_objective]
        self.epigraphs: list[MonotoneEpigraph | TangentEpigraph] = []
        self._plans = PlanFinder(search, self.cutters, self.epigraphs)
        self._trust_region = TrustRegion(search, self._plans, self._cut)
        self._retries = _MOST_RETRIES
        self.rounds = 0

    def steps(self) -> Iterator[None]:
        search = self.search
        self.epigraphs += [self._epigraph(oracle) for oracle in search.oracles if oracle.is_objective]
        if search.point is not None:
            self._plans.touch(search.point)
        try:
            yield from self._rounds()
        except SolverError as error:
            if search.point is None or self.rounds == 1:  # the model itself is at fault, not the cuts
                raise
            search.obstacle = f"Then {error}"

    def _rounds(self) -> Iterator[None]:
        search = self.search
        last = None
        while True:
            self.rounds += 1
            answer = self._solve_master()
            if answer.ending == "unbounded":
                self._confirm_unbounded()
                return
            if answer.ending == "infeasible":
                search.proof = "infeasible" if search.point is None else None
                return
            search.raise_bound(answer.bound)
            if (point := answer.point) is None:
                if not self._is_hurried or self.rounds > _MOST_IDLE_ROUNDS or search.obstacle:
                    search.obstacle = search.obstacle or "The solver stopped without an answer."
                    return
            elif self.run.expired:
                search.offer(point)
            elif self._is_stuck(answer, last):
                search.obstacle = search.obstacle or "The cuts have become too fine for the solver's tolerances."
                return
            elif not self._work_on(answer, last):
                return
            last = answer
            yield

    @property
    def _is_hurried(self) -> bool:
        """Whether time must be kept for finding a plan, since the master's own points may all fail."""
        return bool(self.cutters) and self.search.point is None

    def _solve_master(self) -> Answer:
        search = self.search
        if not search.oracles:
            return self.master.solve(self.run, start=search.point, watched=True)
        # No cut removes the best plan, so the solver can prune with it from the first node on.
        near = search.point if self._plans.has_tangents or not self.epigraphs else None
        if near is not None:
            self._ladders.stand_at(near)
        answer = self.master.solve(self.run.part(0.5) if self._is_hurried else self.run, start=near)
        return self._trust_region.tame(answer) if answer.ending == "unbounded" else answer

    def _is_stuck(self, answer: Answer, last: Answer | None) -> bool:
        """Whether the last cuts changed nothing, even at the solver's finest tolerances."""
        if last is None or last.point is None or answer.point is None or answer.ending != "solved":
            return False
        has_risen = bool(self.epigraphs) and answer.bound > last.bound
        return np.array_equal(answer.point, last.point) and not has_risen and not self.master.tighten()

    def _work_on(self, answer: Answer, last: Answer | None) -> bool:
        """Accept or cut off the master's point, and look for plans near it. Say whether another round can help."""
        assert answer.point is not None
        point = self._plans.lift(answer.point)
        verdicts = [cutter.passes(point) for cutter in self.cutters]  # every cutter should see the point
        if all(verdicts):
            return self._accept(answer, point)
        if self.rounds == 1 and not self._plans.has_tangents:
            self._plans.solve_restrictions(point)  # before any cut, which may take many calls
        progress = self._cut(point, answer.bound)
        on_boundary = self._plans.meet_boundary(point)
        same_integers = last is not None and last.point is not None and (point == last.point)[self.view.integer].all()
        is_due = self._is_due or (bool(same_integers) and self._plans.has_tangents)
        if (not progress or (is_due and not on_boundary)) and not self._plans.climb(point):
            for cutter in self.cutters:
                cutter.improve(point)
            self._plans.solve_restrictions(point)
        return self._polish(point, progress)

    @property
    def _is_due(self) -> bool:
        return self.rounds.bit_count() == 1 or self.rounds % _SEEK_EVERY == 0

    def _accept(self, answer: Answer, point: np.ndarray) -> bool:
        """Offer a point that passes the callback constraints. Say whether another round can help."""
        search = self.search
        is_plan = search.offer(point)
        if not is_plan and not self.view.holds():
            missed = [row["name"] for row in self.view.algebraic_checks() if not row["ok"]]
            search.obstacle = f"The solver's answer meets {listing(missed, 3)} only within its tolerances."
            return self.master.tighten()
        if self.epigraphs and not search.closed and self._polish(point, self._cut(point, answer.bound)):
            return True
        if not is_plan:
            return self.master.tighten()
        return answer.ending == "stopped" and bool(search.oracles)

    def _cut(self, point: np.ndarray, bound: float = -math.inf) -> bool:
        """Cut off the master's last solution wherever it is wrong. Say whether any cut removes it."""
        gap = self.search.cost - bound if self.search.cost > bound else math.inf
        removed = [cutter.cut(point) for cutter in self.cutters if not cutter.passes(point)]
        removed += [epigraph.raise_cost(point, gap) for epigraph in self.epigraphs if epigraph.underrates(point)]
        return any(removed)

    def _polish(self, point: np.ndarray, progress: bool) -> bool:
        """Solve locally if that is due, or if the cuts made no `progress`. Say whether another round can help."""
        is_due = self._is_due and (self.rounds >= _FIRST_POLISH or self.search.point is None)
        if (is_due or not progress) and not self.search.closed:
            has_touched = self._plans.polish(point)
            if has_touched and not progress and self._retries:
                self._retries -= 1
                return True
        return progress

    def _confirm_unbounded(self) -> None:
        """The master improves without end while the callbacks' variables stay put; so one plan proves the same."""
        search = self.search
        with self.master.trial(objective=0):
            answer = None
            while search.oracles and search.point is None:
                self.rounds += 1
                last, answer = answer, self.master.solve(self.run)
                if answer.ending == "infeasible":
                    search.proof = "infeasible"
                    return
                going = answer.point is not None and self._work_on(answer, last)
                if search.point is None and (self.run.expired or not going):
                    return
        search.proof = "unbounded"

    def _cutter(self, oracle: Oracle) -> Cutter:
        if isinstance(oracle, MonotoneOracle):
            return MonotoneCutter(self.master, oracle, self._ladders)
        return (TangentCutter if oracle.is_curved else PointCutter)(self.master, oracle, self._ladders)

    def _epigraph(self, oracle: Oracle) -> MonotoneEpigraph | TangentEpigraph:
        if isinstance(oracle, MonotoneOracle):
            return MonotoneEpigraph(self.master, oracle, self._ladders)
        return TangentEpigraph(self.master, oracle, self._ladders)
