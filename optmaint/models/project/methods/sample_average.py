"""Deadlines with a confidence, by sample average approximation (Luedtke and Ahmed, SIAM J. Optim. 19, 2008).

Three samples keep the claim honest. Plans are fitted to the scenarios. A validation sample shows by how much that
overstates their on-time shares. A plan goes on to the sample of the final check once it clears the validation with
room to spare, or as a last resort. The bound begins as that of `path_bound`, which rests on no sample. Then
`no_good_cuts` takes the better plans in turn, and rules each out or confirms it.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from optmaint.core.checks import estimate_share
from optmaint.core.errors import listing
from optmaint.core.run import Outcome, Run, TimeIsUp
from optmaint.evaluators.schedule_risk import sample_schedule
from optmaint.models.project.arrays import Modes, ProjectArrays
from optmaint.models.project.evaluation import is_confirmed
from optmaint.models.project.methods.local_search import LocalSearch, Rules
from optmaint.models.project.methods.milp import explain, optimise
from optmaint.models.project.methods.no_good_cuts import Held, Master, tighten_by_cuts
from optmaint.models.project.methods.path_bound import mean_relaxation, relaxed_model, solve_relaxed
from optmaint.models.project.methods.sampled_bound import SampledBound
from optmaint.models.project.scenarios import Scenarios

_ATTEMPTS = 6
"""Each asks for twice the last one's extra share, from an eighth of the room up to four times it."""
_ROOM = 4.0
"""The standard errors by which a plan must clear the confidence in validation. The final check asks for 2.58."""
_DOUBT = 1e-9
"""The greatest probability that a sample may wrongly show a deadline to be out of reach."""
_BOUND_GAP = 1e-3
"""A relaxation is seldom nearer than this to the problem, so it needs no closer proof."""
_VALIDATION_STREAM = 0x7A1
"""Keeps the validation's random numbers apart from those of every other sample."""
_DRAWS_AT_ONCE = 40_000_000
"""About a second's sampling, between two looks at the clock."""
_SMALLEST_BATCH = 4000
"""With fewer samples at once, NumPy's overhead would dominate."""

# Each step's share of the time that is left. The early ones take less, so that the later ones get some.
_RELAXATION_SHARE = 0.2
_BUFFER_SHARE = 0.4
_SEARCH_SHARE = 0.6
_LAST_STEP_SHARE = 0.7
_RETRY_EFFORT = 0.2
"""A later attempt starts from a good plan, and gets this share of the first one's effort."""


def target_shares(arrays: ProjectArrays) -> np.ndarray:
    """For each deadline, the on-time share at which a plan is likely to pass the final check."""
    confidence = arrays.confidence or 1.0
    standard_error = math.sqrt(confidence * (1 - confidence) / arrays.samples)
    return np.full(len(arrays.deadlines), confidence + _ROOM * standard_error)


def solve_with_confidence(arrays: ProjectArrays, run: Run, *, by_cuts: bool) -> Outcome:
    """Bound the cost, find plans by local search or by the callback engine, and close the gap by cuts."""
    return _Planner(arrays, run, by_cuts).solve()


def refute_confidence(arrays: ProjectArrays, run: Run) -> Outcome | None:
    """The proof that some deadline is out of reach whatever the modes, if there is one."""
    return _Planner(arrays, run, by_cuts=False)._out_of_reach()


def find_confirmed_plan(arrays: ProjectArrays, start: Modes, rules: Rules, run: Run) -> Modes | None:
    """A good plan among those that the `rules` admit, which `start` is one of; None if none is confirmed."""
    planner = _Planner(arrays, run, by_cuts=False, rules=rules)
    planner.search.draft(planner.safe_shares)
    return planner.find(start)


class _Planner:
    def __init__(self, arrays: ProjectArrays, run: Run, by_cuts: bool, rules: Rules | None = None) -> None:
        self.rules = rules or Rules(functools.partial(optimise, arrays))
        self.arrays = arrays
        self.run = run
        self.by_cuts = by_cuts
        self.confidence = arrays.confidence or 1.0
        self.relaxation = mean_relaxation(arrays)
        self.scenarios = Scenarios(arrays, run.seed)
        self.search = LocalSearch(self.scenarios, self.rules, run)
        self.targets = target_shares(arrays)
        self.safe_shares = self.scenarios.with_room(self.targets)
        self.details: dict[str, float] = {}
        self._validated: dict[Modes, np.ndarray] = {}

    def solve(self) -> Outcome:
        arrays, run, search = self.arrays, self.run, self.search
        loose_gap = max(run.gap, _BOUND_GAP)
        search.draft(self.safe_shares)
        relaxed = optimise(arrays, self.relaxation, run.part(_RELAXATION_SHARE, gap=loose_gap))
        if relaxed.infeasible:
            return explain(arrays, self.relaxation, run)
        if run.expired:
            modes = self._fall_back()
            return Outcome(arrays.plan(modes) if modes else None, relaxed.bound)

        start = relaxed.modes or arrays.fastest
        if search.score(start).meets(self.targets):  # the confidence hardly binds, so a proof is in reach
            exact = optimise(arrays, self.relaxation, run.part(_LAST_STEP_SHARE), known=relaxed.modes)
            relaxed = exact._replace(bound=max(exact.bound or 0.0, relaxed.bound or 0.0))
            if relaxed.modes and self._passes_both(relaxed.modes):
                return Outcome(arrays.plan(relaxed.modes), relaxed.bound)
        run.report(bound=relaxed.bound)
        if not search.score(arrays.fastest).meets(self.targets) and (refutation := self._out_of_reach()):
            return refutation

        bound: SampledBound[Held] = SampledBound(self.scenarios, run)
        bound.best.tighten(relaxed.bound or 0.0)
        if (modes := self.find(start)) is not None:
            bound.best.offer(Held(arrays, modes), arrays.objective(modes))
        if not bound.best.closed and not run.expired and (master := self._master(modes or start)):
            tighten_by_cuts(bound, arrays, master, run)

        outcome = bound.outcome(bound.best.plan and arrays.plan(bound.best.plan.modes))
        if outcome.plan is not None:
            outcome.details |= self.details
        elif outcome.proof and outcome.confidence is None:
            which = "choice of modes" if arrays.budget is None else "plan within the budget"
            reason = "some path alone is late too often for the confidence, by a bound with no sample"
            outcome.message = f"In every {which}, {reason}."
        else:
            outcome.message = f"{outcome.message} {self._nearest_miss()}".strip()
        return outcome

    def _master(self, near: Modes) -> Master | None:
        import pyomo.environ as pyo

        arrays = self.arrays
        if (model := relaxed_model(arrays, near, self.run)) is None:
            return None
        model.no_goods = pyo.ConstraintList()
        return Master(model, model.no_goods, functools.partial(solve_relaxed, arrays, model, []), lambda *_: arrays)

    def find(self, start: Modes) -> Modes | None:
        """The cheapest confirmed plan found; or, if the length is the objective, a short one within the budget."""
        modes = self._find_cheapest(start)
        return self._spend_the_rest(modes) if modes is not None and self.arrays.by_length else modes

    def _find_cheapest(self, start: Modes) -> Modes | None:
        """Solve the sampled problem, asking for higher shares each time, until its plan is confirmed."""
        run, search = self.run, self.search
        needs = self.targets
        if not self.by_cuts:
            start = search.buffer(start, needs, run.part(_BUFFER_SHARE))
            if not run.expired:
                bias = search.score(start).shares - self._validate(start)
                if abs(bias).max() < 1 - needs.max():
                    needs = needs + bias
        for attempt in range(_ATTEMPTS):
            if self.by_cuts:
                self._cut(needs)
            else:
                search.improve(start, needs, run.part(_SEARCH_SHARE), _RETRY_EFFORT if attempt else 1.0)
            modes = search.best(needs)
            if modes is None or not self._affords(modes):
                break
            if (run.expired or self._clears_validation(modes)) and is_confirmed(self.arrays, modes):
                return modes
            if run.expired:
                break
            start = modes
            needs = self._raised(needs, modes, attempt)
        return self._fall_back()

    def _raised(self, needs: np.ndarray, modes: Modes, attempt: int) -> np.ndarray:
        """Ask for more where a plan fell short in validation; everywhere, if it was the final check that it failed."""
        shortfall = self.targets - self._validate(modes)
        is_short = (shortfall > 0) | (shortfall <= 0).all()
        room = self.targets - self.confidence
        extra = np.maximum(shortfall, 0) + room * 2**attempt / 8
        return np.where(is_short, np.minimum(self.search.score(modes).shares + extra, 1.0), needs)

    def _fall_back(self) -> Modes | None:
        """The cheapest plan seen that has room to spare, or else the one that is most likely to pass."""
        seen = self.search.seen
        candidates: list[Modes | None] = [self.arrays.fastest]
        if seen:
            by_safety = sorted(filter(self._affords, seen), key=lambda modes: -seen[modes].shares.min())
            safest = next(filter(self.search.admits, by_safety), None)
            candidates = [self.search.best(self.safe_shares), safest]
        for modes in candidates:
            if modes and self._affords(modes) and self.search.admits(modes) and is_confirmed(self.arrays, modes):
                return modes
        return None

    def _cut(self, needs: np.ndarray) -> None:
        """Solve the sampled problem by the callback engine, and show its plan to the search."""
        from optmaint.models.project.chance_constraints import formulate_with_callbacks
        from optmaint.models.project.formulation import modes_of
        from optmaint.solvers.pyomo_models import solve_model

        least_cost = replace(self.relaxation, shorten=None)
        try:
            model, callbacks = formulate_with_callbacks(self.scenarios, least_cost, needs, self.run)
        except TimeIsUp:
            return
        solution = solve_model(model, callbacks, self.run.part(_SEARCH_SHARE), explain=False)
        if solution.found:
            self.search.score(modes_of(self.arrays, model))
        if solution.bound is not None:
            self.details["scenario_bound"] = solution.bound

    def _affords(self, modes: Modes) -> bool:
        score = self.search.seen.get(modes)
        return self.relaxation.affords(score.cost if score else self.arrays.planned_cost(modes))

    def _validate(self, modes: Modes) -> np.ndarray:
        """A plan's on-time shares in the validation sample."""
        if modes in self._validated:
            return self._validated[modes]
        arrays = self.arrays
        rng = np.random.default_rng([_VALIDATION_STREAM, self.run.seed])
        batches = math.ceil(arrays.samples / max(_DRAWS_AT_ONCE // len(modes), _SMALLEST_BATCH))
        sizes = np.diff(np.linspace(0, arrays.samples, batches + 1, dtype=int)).tolist()
        shares = []
        for size in sizes:
            risk = sample_schedule(arrays.network, arrays.distributions_of(modes), size, rng, arrays.groups)
            shares.append([risk.on_time(date, s).value for s, date in arrays.deadlines.items()])
            if self.run.expired:  # validation only steers the search, so a part of it will do
                break
        self._validated[modes] = np.average(shares, axis=0, weights=sizes[: len(shares)])
        return self._validated[modes]

    def _clears_validation(self, modes: Modes) -> bool:
        return bool((self._validate(modes) >= self.targets).all())

    def _passes_both(self, modes: Modes) -> bool:
        return self._clears_validation(modes) and is_confirmed(self.arrays, modes)

    def _spend_the_rest(self, modes: Modes) -> Modes:
        """The shortest plan within the budget that slows no activity of a confirmed one, if it is confirmed too."""
        durations = self.arrays.durations
        no_slower = [
            [mode for mode in options if durations[i][mode] <= durations[i][modes[i]]]
            for i, options in enumerate(self.arrays.allowed)
        ]
        aim = replace(self.relaxation, allowed=no_slower)
        found = self.rules.optimise(aim, self.run.part(_LAST_STEP_SHARE)).modes
        is_shorter = found is not None and self.arrays.objective(found) < self.arrays.objective(modes)
        return found if found and is_shorter and self.search.admits(found) and self._passes_both(found) else modes

    def _out_of_reach(self) -> Outcome | None:
        """A binomial test for a deadline that is missed too often even if each scenario gets the modes that suit it."""
        from scipy.special import bdtr

        arrays, scenarios = self.arrays, self.scenarios
        for i, options in enumerate(arrays.allowed):  # drawing is the slow part, so it is done where it can stop
            for mode in options:
                scenarios.draws(i, mode)
            if self.run.expired:
                return None
        best_lengths = scenarios.best_case(arrays.network, arrays.allowed)
        for s, lengths, share in zip(arrays.deadlines, best_lengths, scenarios.on_time(best_lengths), strict=True):
            hits = round(share * scenarios.size)
            if bdtr(hits, scenarios.size, self.confidence) >= _DOUBT / len(arrays.deadlines):
                continue
            scope = arrays.scopes[s]
            interval = estimate_share(hits, scenarios.size)
            chain = [arrays.ids[i] for i in arrays.schedule(arrays.fastest).chains[s]]
            needed = float(np.quantile(lengths, self.confidence))
            message = (
                f"The {scope.say('deadline')}, {scope.deadline:.10g}, cannot be met with {100 * self.confidence:g}% "
                f"confidence. Even the best modes for each of {scenarios.size:,} samples are on time in only "
                f"{share:.2%} of them (99% interval {interval.low:.2%} to {interval.high:.2%}); luck explains that "
                f"with a chance below {_DOUBT:g}. That confidence needs a deadline of about {needed:.4g} or more. "
                f"With the fastest modes, the longest chain is {listing(chain, 40)}."
            )
            details = {"chain": [{"id": name} for name in chain], "bound_confidence": 1 - _DOUBT}
            return Outcome(proof="infeasible", message=message, details=details)
        return None

    def _nearest_miss(self) -> str:
        search = self.search
        if (modes := search.best(self.targets)) and not self._affords(modes):
            cost = search.score(modes).cost
            return f"The cheapest plan found with the confidence costs {cost:,.12g}, over the budget."
        share = search.score(search.safest()).shares.min()
        return f"The safest plan found is on time in {share:.2%} of {self.scenarios.size:,} scenarios."
