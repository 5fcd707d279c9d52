"""The constraint model, for lazy clause generation (Schutt, Feydy, Stuckey and Wallace, Constraints 16, 2011).

Each activity is one interval, whose size and demands follow its mode. CP-SAT counts in whole numbers. Data that have no
common unit are rounded down, and a link into a finish is eased by one more step. The model is then a relaxation: any
true plan is a solution once its starts are rounded down, since

    floor(start) + floor(duration) <= floor(finish) <= floor(start) + floor(duration) + 1,

and intervals that then share a step all ran just before its end. So its bound holds, and carries the rounding. Its
solutions may overlap by up to a step, and must be timed again.
"""

import math

import numpy as np
from ortools.sat.python import cp_model

from optmaint.core.tolerances import ROUNDING
from optmaint.evaluators.schedule_risk import last_activities
from optmaint.models.project.aim import Aim, budget_rounding
from optmaint.models.project.methods.rcpsp.instance import Instance
from optmaint.models.project.timetable import Span, Timetable
from optmaint.models.project.whole_numbers import Unit, exact_unit, unit_for

_MOST_RENEWABLE = 1e6
"""The units in a demand. Times its duration, it must stay far within 64 bits."""
_MOST_CONSUMED = 1e12
"""The units in a consumption, of which there may be 100,000 to add up."""
_MOST_MONEY = 2.0**58
"""The units in the dearest plan's cost."""
_MOST_EXACT_MONEY = 1e12
"""Beyond this, floating point cannot tell whether a cost is a whole number of units."""


class ConstraintModel:
    """The model of an aim, with times in a unit.

    Args:
        horizon: Some best plan ends by then.
    """

    def __init__(self, instance: Instance, aim: Aim, unit: Unit, horizon: float) -> None:
        self.model = cp_model.CpModel()
        self._instance = instance
        self._unit = unit
        self._horizon = unit.within(horizon * (1 + ROUNDING))
        self._duration: list[int] = unit.count(instance.duration).tolist()
        self._followers: list[tuple[cp_model.IntVar, range, list[int]]] = []
        self._add_activities()
        self._add_links(aim)
        self._add_renewable_resources()
        self._add_other_resources()
        self._objective_unit = self._add_objective(aim)

    def objective(self, count: float) -> float:
        """One of the model's objectives or bounds, as a length or a cost."""
        return self._objective_unit.times(count)

    def hint(self, timetable: Timetable) -> None:
        """Start the search from a plan. CP-SAT takes it at once only if every variable has a value."""
        instance, model = self._instance, self.model
        modes = instance.indices(timetable.modes).tolist()
        starts = self._unit.count(timetable.start).tolist()
        ends = [start + self._duration[m] for start, m in zip(starts, modes, strict=True)]
        for i, (start, end) in enumerate(zip(self._starts, self._ends, strict=True)):
            model.add_hint(start, starts[i])
            if len(instance.options[i]) > 1:
                assert isinstance(end, cp_model.IntVar)
                model.add_hint(end, ends[i])
        for m, chosen in self._chosen.items():
            model.add_hint(chosen, modes[instance.owner[m]] == m)
        for variable, options, values in self._followers:
            model.add_hint(variable, values[modes[instance.owner[options[0]]] - options[0]])
        for scope, length in zip(instance.arrays.scopes, self._lengths, strict=True):
            model.add_hint(length, max(ends[i] for i in scope.members))

    def read(self, values: np.ndarray) -> tuple[Timetable, dict[int, Span]]:
        """A solution as a timetable, with the times for which the model has each activity hold its resources."""
        instance, unit = self._instance, self._unit
        modes = instance.first_mode[:-1].copy()
        for m, chosen in self._chosen.items():
            if values[chosen.index]:
                modes[instance.owner[m]] = m
        starts = values[[start.index for start in self._starts]].tolist()
        timetable = Timetable(instance.arrays, instance.modes(modes), [unit.times(start) for start in starts])
        spans = {}
        for i, span in timetable.spans.items():
            if i in instance.arrays.started:
                spans[i] = Span(*(unit.times(count) for count in unit.count(span).tolist()))
            else:
                spans[i] = Span(span.begin, unit.times(starts[i] + self._duration[modes[i]]))
        return timetable, spans

    def _by_mode(self, options: range, values: list[int]) -> cp_model.IntVar | int:
        """A figure that follows an activity's mode."""
        if min(values) == max(values):
            return values[0]
        variable = self.model.new_int_var_from_domain(cp_model.Domain.from_values(sorted(set(values))), "")
        for m, value in zip(options, values, strict=True):
            self.model.add(variable == value).only_enforce_if(self._chosen[m])
        self.model.add(variable == cp_model.LinearExpr.weighted_sum([self._chosen[m] for m in options], values))
        self._followers.append((variable, options, values))
        return variable

    def _sum_by_mode(self, values: list[int]) -> cp_model.LinearExpr:
        """The sum of the chosen modes' figures."""
        fixed = sum(value for m, value in enumerate(values) if m not in self._chosen)
        return cp_model.LinearExpr.weighted_sum(list(self._chosen.values()), [values[m] for m in self._chosen]) + fixed

    def _add_activities(self) -> None:
        instance, model = self._instance, self.model
        self._chosen: dict[int, cp_model.IntVar] = {}
        self._starts: list[cp_model.IntVar] = []
        self._ends: list[cp_model.LinearExpr] = []
        self._intervals: list[cp_model.IntervalVar] = []
        for options, release in zip(instance.options, self._unit.count(instance.release).tolist(), strict=True):
            start = model.new_int_var(release, max(self._horizon, release), "")
            if len(options) == 1:
                end = start + self._duration[options[0]]
                interval = model.new_fixed_size_interval_var(start, self._duration[options[0]], "")
            else:
                self._chosen |= {m: model.new_bool_var("") for m in options}
                model.add_exactly_one(self._chosen[m] for m in options)
                end = model.new_int_var(0, self._horizon, "")
                size = self._by_mode(options, [self._duration[m] for m in options])
                model.add(end == start + size)
                interval = model.new_interval_var(start, size, end, "")
            self._starts.append(start)
            self._ends.append(end)
            self._intervals.append(interval)

    def _add_links(self, aim: Aim) -> None:
        model, unit = self.model, self._unit
        arrays = self._instance.arrays
        network = arrays.network
        eased = 0 if unit.is_exact else 1
        for link, lag in zip(network.links, unit.count([link.lag for link in network.links]).tolist(), strict=True):
            before = self._ends[link.before] if link.from_finish else self._starts[link.before]
            after = self._ends[link.after] + eased if link.to_finish else self._starts[link.after]
            model.add(after >= before + lag)
        for i, date in network.earliest_finish.items():
            model.add(self._ends[i] + eased >= int(unit.count(date)))

        self._lengths: list[cp_model.IntVar] = []
        for s, scope in enumerate(arrays.scopes):
            latest = unit.within(aim.deadlines.get(s, math.inf) * (1 + ROUNDING), self._horizon)
            length = model.new_int_var(0, latest, "")
            for i in last_activities(network, scope.members):
                model.add(length >= self._ends[i])
            if unit.is_exact:
                model.add(length >= int(unit.count(self._instance.floors[s])))
            self._lengths.append(length)

    def _add_renewable_resources(self) -> None:
        instance, model = self._instance, self.model
        users: dict[int, dict[int, None]] = {}
        for m, uses in enumerate(instance.occupies):
            for r in uses:
                users.setdefault(r, {})[instance.owner[m]] = None
        for r, activities in users.items():
            amounts = [[instance.occupies[m].get(r, 0.0) for m in instance.options[i]] for i in activities]
            running = [(end, uses[r]) for end, uses in instance.under_way if r in uses]
            if sum(map(max, amounts)) + sum(amount for _, amount in running) <= instance.resources.limits[r]:
                continue
            unit = unit_for([*(a for own in amounts for a in own), *(amount for _, amount in running)], _MOST_RENEWABLE)
            intervals = [self._intervals[i] for i in activities]
            demands = [
                self._by_mode(instance.options[i], unit.count(own).tolist())
                for i, own in zip(activities, amounts, strict=True)
            ]
            for end, amount in running:
                intervals.append(model.new_fixed_size_interval_var(0, int(self._unit.count(end)), ""))
                demands.append(int(unit.count(amount)))
            model.add_cumulative(intervals, demands, unit.within(instance.resources.most(r)))

    def _add_other_resources(self) -> None:
        instance = self._instance
        for r in sorted({r for uses in instance.consumes for r in uses}):
            amounts = [uses.get(r, 0.0) for uses in instance.consumes]
            unit = unit_for(amounts, _MOST_CONSUMED)
            self.model.add(self._sum_by_mode(unit.count(amounts).tolist()) <= unit.within(instance.resources.most(r)))

    def _add_objective(self, aim: Aim) -> Unit:
        """Add the budget too. Returns the unit in which the objective counts."""
        instance = self._instance
        step_costs = [scope.daily_cost * self._unit.size for scope in instance.arrays.scopes]
        amounts = [*instance.cost.tolist(), *step_costs]
        finest = (instance.cost.sum() + sum(step_costs) * (self._horizon + 1)) / _MOST_MONEY or 1.0
        money = exact_unit(amounts, min(max(amounts) / finest, _MOST_EXACT_MONEY)) or Unit(finest, False)
        direct = self._sum_by_mode(money.count(instance.cost).tolist())
        cost = direct + cp_model.LinearExpr.weighted_sum(self._lengths, money.count(step_costs).tolist())
        if aim.budget is not None:
            self.model.add(cost <= money.within(aim.budget + budget_rounding(aim.budget)))
        if aim.shorten is not None:
            self.model.minimize(self._lengths[aim.shorten])
            return self._unit
        self.model.minimize(direct if aim.direct_only else cost)
        return money
