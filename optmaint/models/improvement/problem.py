"""The improvement problem."""

import functools
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from optmaint import family as om
from optmaint.models.improvement.data import AppliedOn, Choice, ImprovementData
from optmaint.models.improvement.evaluation import evaluate
from optmaint.models.improvement.methods.rollback import best_decision, choose
from optmaint.models.improvement.plans import read_plan, write_plan
from optmaint.models.improvement.simulation import simulate
from optmaint.models.improvement.tree import Option, roll_back
from optmaint.models.improvement.wording import outcomes_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ImprovementProblem(ImprovementData, om.ParametricProblem):
    """Whether to apply a modification now, develop it, test it first, or leave things alone."""

    kind: ClassVar[str] = "improvement"
    methods: ClassVar[dict[str, om.Method]] = {
        "rollback": om.Method("the decision tree, for every design and test"),
        **om.ParametricProblem.methods,
    }
    _plan_tables: ClassVar[dict[str, type[om.PlanRow]]] = {"choice": Choice, "apply_on": AppliedOn}
    _summary_tables: ClassVar[tuple[str, ...]] = ("options",)
    _integer: ClassVar[bool] = True

    @property
    def goal(self) -> om.Goal:
        """The expected present cost of failures, development, test and modification."""
        return om.Goal("minimise", "expected present cost")

    def plan_from_pymoo(self, x: np.ndarray) -> om.Plan:
        """The best plan for a vector `x` of the design's row and the test's, counted from 1. For none, give 0."""
        design, test = np.round(x).astype(int).tolist()
        if design == 0:
            return write_plan(None)
        return write_plan(best_decision(self, self.designs[design - 1], self.tests[test - 1] if test else None))

    @functools.cached_property
    def _options(self) -> list[Option]:
        return roll_back(self)

    @property
    def _goal_measure(self) -> om.Measure:
        return "money"

    def _evaluate(self, plan: om.Tables) -> om.Evaluation:
        return evaluate(self, read_plan(self, plan), self._options)

    def _simulate(self, plan: om.Tables, samples: int, rng: np.random.Generator) -> om.Evaluation:
        return simulate(self, read_plan(self, plan), samples, rng)

    def _solve(self, method: str, run: om.Run) -> om.Outcome:
        try:
            if "_options" not in vars(self):  # which the check of any plan needs too
                vars(self)["_options"] = roll_back(self, run)
        except om.TimeIsUp:
            return om.Outcome()
        return super()._solve(method, run) if method == "pymoo" else choose(self, self._options)

    def _box(self) -> tuple[list[int], list[int]]:
        return [0, 0], [len(self.designs), len(self.tests)]

    def _vector_of(self, plan: om.Tables) -> np.ndarray:
        if (decision := read_plan(self, plan)) is None:
            return np.zeros(2)
        design, test = decision.branch.design, decision.branch.test
        return np.array([self.designs.index(design) + 1, self.tests.index(test) + 1 if test else 0], dtype=float)

    def _actions(self, plan: om.Tables, found: om.Evaluation) -> list[str]:
        if (decision := read_plan(self, plan)) is None:
            return ["Leave things as they are."]
        design, test = decision.branch.design, decision.branch.test
        actions = [f"Develop the design “{design.name}”."] if design.cost or design.duration else []
        subject = "it" if actions else f"the design “{design.name}”"
        if test is None:
            return [*actions, f"Apply {subject} without a test."]
        worth = found.details["value_of_test"]
        price = f", which is worth up to {self._units.money(worth)}" if worth > 0 else ""
        results = outcomes_in_words(*decision)
        decide = f"Apply it if the test shows {results}, and otherwise drop it."
        return [*actions, f"Put {subject} to the test “{test.name}”{price}.", decide]

    def _plain_rule(self) -> om.PlainRule:
        untested = [option for option in self._options if option.test is None]
        plan = choose(self, untested).plan
        assert plan is not None
        design = plan["choice"][0]["design"]
        return om.PlainRule(f"applying “{design}” without a test" if design else "leaving things as they are", plan)

    def _figures(self, result: om.Result) -> "list[Figure]":
        from optmaint.models.improvement.plot import draw_costs, draw_tree

        decision = read_plan(self, self._read_plan(result))
        tree = draw_tree(self, self._options, decision)
        return [tree] if decision is None else [tree, draw_costs(decision)]
