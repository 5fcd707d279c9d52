"""The test-plan problem."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from optmaint import family as om
from optmaint.models.test_plan.arrays import Experiment, Losses, Risks, Sampling
from optmaint.models.test_plan.data import SamplingPlan, TestPlanData
from optmaint.models.test_plan.evaluation import evaluate_cost, evaluate_risks
from optmaint.models.test_plan.methods.branch_and_bound import largest_useful_size, solve_by_cost
from optmaint.models.test_plan.methods.enumeration import enumerate_by_cost, enumerate_by_risks
from optmaint.models.test_plan.methods.two_risks import first_plan, least_sizes, solve_by_risks
from optmaint.models.test_plan.preposterior import Preposterior
from optmaint.models.test_plan.simulation import simulate_cost, simulate_risks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BOX_FAILURES = 20, 2000
"""The pymoo form reaches sizes at which at least the first, and by cost at most the second, are expected to fail."""
_BOX_MARGIN = 3
"""By risks it reaches this many times the best plan, and by cost this many times the expected failures."""
_BOX_SECONDS = 2.0


class TestPlanProblem(TestPlanData, om.ParametricProblem):
    """How long, or on how many units, to test a product before accepting it, and how many failures to allow."""

    __test__: ClassVar[bool] = False  # or pytest would collect it in a user's tests, for its name
    kind: ClassVar[str] = "test-plan"
    methods: ClassVar[dict[str, om.Method]] = {
        "exact": om.Method("by risks, the first acceptance number that fits; by cost, branch and bound on the size"),
        **om.ParametricProblem.methods,
    }
    _plan_tables: ClassVar[dict[str, type[om.PlanRow]]] = {"test": SamplingPlan}

    @property
    def goal(self) -> om.Goal:
        """The test's cost; with a prior, plus the expected loss of the decision."""
        return om.Goal("minimise", "cost of the test" if self.prior is None else "expected cost")

    def plan_from_pymoo(self, x: np.ndarray) -> om.Plan:
        """The plan for a vector `x` of the size and the acceptance number."""
        return self._experiment.plan(Sampling(float(x[0]), round(float(x[1]))))

    @functools.cached_property
    def _experiment(self) -> Experiment:
        return Experiment.from_data(self)

    @functools.cached_property
    def _risks(self) -> Risks:
        return Risks.from_data(self)

    @functools.cached_property
    def _analysis(self) -> Preposterior:
        return Preposterior(self._experiment, Losses.from_data(self))

    @property
    def _goal_measure(self) -> om.Measure:
        return "money"

    def _evaluate(self, plan: om.Tables) -> om.Evaluation:
        sampling = self._experiment.read_plan(plan)
        if self.prior is None:
            return evaluate_risks(self._experiment, self._risks, sampling)
        return evaluate_cost(self._analysis, sampling)

    def _simulate(self, plan: om.Tables, samples: int, rng: np.random.Generator) -> om.Evaluation:
        sampling = self._experiment.read_plan(plan)
        if self.prior is None:
            return simulate_risks(self._experiment, self._risks, sampling, samples, rng)
        return simulate_cost(self._experiment, self._analysis.losses, sampling, samples, rng)

    def _solve(self, method: str, run: om.Run) -> om.Outcome:
        if method == "pymoo":
            return super()._solve(method, run)
        if self.prior is None:
            return solve_by_risks(self._experiment, self._risks, run)
        return solve_by_cost(self._analysis, run)

    def _solve_under(self, violations: Callable[[np.ndarray], np.ndarray], run: om.Run) -> om.Outcome | None:
        if self.test == "time":
            return None
        if self.prior is None:
            return enumerate_by_risks(self._experiment, self._risks, violations, run)
        return enumerate_by_cost(self._analysis, violations, run)

    @property
    def _integer(self) -> tuple[bool, bool]:  # type: ignore[override]
        return self.test == "sample", True

    def _box(self) -> tuple[list[float], list[float]]:
        experiment, (fewest, most) = self._experiment, _BOX_FAILURES
        if self.prior is None:
            risks = self._risks
            best, _ = first_plan(experiment, risks, risks.allowed_failures, 0.0, om.Run(_BOX_SECONDS))
            failures = _BOX_MARGIN * best.accept_up_to + fewest
            size = least_sizes(experiment, risks.rejectable, risks.consumer, np.array([failures]))[0]
            return [0, risks.allowed_failures], [min(size, experiment.max_size), failures]
        rate = experiment.stress * self.prior.mean
        expected = min(max(largest_useful_size(self._analysis) * rate, fewest), most)
        return [0, -1], [min(expected / rate, experiment.max_size), math.ceil(_BOX_MARGIN * expected)]

    @property
    def _pymoo_scope(self) -> om.Scope:
        size, failures = self._box()[1]
        return om.Scope(leaves_out=f"sizes above {om.number(size)} and acceptance numbers above {om.number(failures)}")

    def _vector_of(self, plan: om.Tables) -> np.ndarray:
        return np.array(self._experiment.read_plan(plan), dtype=float)

    def _actions(self, plan: om.Tables, found: om.Evaluation) -> list[str]:
        size, accept_up_to = self._experiment.read_plan(plan)
        if size == 0:
            return [f"{'Reject' if accept_up_to < 0 else 'Accept'} the product without a test."]
        if self.test == "time":
            shown = 10.0 ** (math.floor(math.log10(size)) - 3)  # rounded up, since a shorter test may miss its risk
            time = math.ceil(size / min(shown, 1.0) * (1 - om.ROUNDING)) * min(shown, 1.0)
            test = f"Test for a total time of {self._units.time(time)}, summed over the units; replace any that fail."
        else:
            length = f", each for {om.counted(self.lives, 'life', 'lives')}" if self.lives else ""
            test = f"Test {om.counted(size, 'unit')}{length}."
        if accept_up_to < 0:
            return [test, "Reject the product whatever happens."]
        failures = f"at most {om.counted(accept_up_to, 'failure')}" if accept_up_to else "no failure"
        return [test, f"Accept the product if the test shows {failures}, and otherwise reject it."]

    def _plain_rule(self) -> om.PlainRule:
        if self.prior is None:
            risks = self._risks
            size = least_sizes(self._experiment, risks.rejectable, risks.consumer, np.zeros(1))[0]
            return om.PlainRule("a test that allows no failure", self._experiment.plan(Sampling(size, 0)))
        accept_up_to, _ = self._analysis.best_rule(0.0)
        name = f"{'rejecting' if accept_up_to < 0 else 'accepting'} the product without a test"
        return om.PlainRule(name, self._experiment.plan(Sampling(0.0, accept_up_to)))

    def _figures(self, result: om.Result) -> "list[Figure]":
        from optmaint.models.test_plan.plot import draw_costs, draw_risks

        sampling = self._experiment.read_plan(self._read_plan(result))
        if self.prior is None:
            return [draw_risks(self._experiment, self._risks, sampling)]
        return [draw_costs(self._analysis, sampling)]
