"""The discrete time-cost trade-off as a mixed-integer linear model (De, Dunne, Ghosh and Wells, EJOR 81, 1995)."""

from collections.abc import Mapping, Sequence

import pyomo.environ as pyo

from optmaint.core.pyomo_types import Expression, Model, Variable
from optmaint.core.result import Plan
from optmaint.core.run import Run, keep_time
from optmaint.core.tolerances import ROUNDING
from optmaint.evaluators.schedule_risk import last_activities
from optmaint.models.project.aim import LARGEST_BUDGET_ENTRY, Aim, budget_rounding
from optmaint.models.project.arrays import EASED, Modes, Part, ProjectArrays, horizon
from optmaint.solvers.algebraic.view import ModelView


def formulate(
    arrays: ProjectArrays, aim: Aim, part: Part | None = None, unit: float = 1.0, run: Run | None = None
) -> Model:
    """Choose one mode and a start for each activity, such that every link holds. Times count in `unit`."""
    ids = arrays.ids
    part = part or arrays.whole(aim.allowed)
    model = pyo.ConcreteModel("project")
    model.activities = pyo.Set(initialize=[ids[i] for i in part.modes])
    model.modes = pyo.Set(dimen=2, initialize=[(ids[i], mode + 1) for i, modes in part.modes.items() for mode in modes])
    model.projects = pyo.Set(initialize=[scope.name for scope in arrays.scopes[1:]])
    model.choose = pyo.Var(model.modes, domain=pyo.Binary)
    model.one_mode = pyo.Constraint(model.activities)
    for i, modes in part.modes.items():
        keep_time(run)
        model.one_mode[ids[i]] = sum(model.choose[ids[i], mode + 1] for mode in modes) == 1
    lengths = add_dates(model, arrays, arrays.durations, aim.deadlines, part, unit, run)

    # Costs count from the cheapest modes, so that a large fixed part cannot drown the differences.
    least = arrays.direct_cost(arrays.cheapest)
    extras = [
        (arrays.costs[i][mode] - arrays.costs[i][arrays.cheapest[i]], model.choose[ids[i], mode + 1])
        for i, modes in part.modes.items()
        for mode in modes
    ]
    daily = [(scope.daily_cost * unit, length) for scope, length in zip(arrays.scopes, lengths, strict=True)]
    model.direct_cost = pyo.Expression(expr=least + sum(cost * choice for cost, choice in extras if cost))
    model.cost = pyo.Expression(expr=model.direct_cost + sum(cost * length for cost, length in daily if cost))
    if aim.budget is not None:
        money = max(cost for cost, _ in extras + daily) / LARGEST_BUDGET_ENTRY or 1.0
        spent = sum(cost / money * variable for cost, variable in extras + daily)
        spare = aim.budget - least + budget_rounding(aim.budget)
        model.budget = pyo.Constraint(expr=spent <= spare / money)

    if aim.shorten is not None:
        model.goal = pyo.Objective(expr=unit * lengths[aim.shorten])
    else:
        model.goal = pyo.Objective(expr=model.direct_cost if aim.direct_only else model.cost)
    return model


def add_dates(
    block: Model,
    arrays: ProjectArrays,
    durations: Sequence[Sequence[float]],
    deadlines: Mapping[int, float],
    part: Part,
    unit: float,
    run: Run | None = None,
) -> list[Expression]:
    """Schedule the model's chosen modes at these durations, within the deadlines. Returns each scope's length."""
    model = block.model()
    network = arrays.network
    ids = arrays.ids
    any_date = (0, horizon(arrays, durations) / unit)
    block.start = pyo.Var(model.activities, bounds=any_date)
    block.length = pyo.Var(bounds=any_date)
    block.project_length = pyo.Var(model.projects, bounds=any_date)
    lengths = [block.length, *block.project_length.values()]
    start = {i: block.start[ids[i]] for i in part.modes}
    taken = {
        i: [(durations[i][mode] / unit, model.choose[ids[i], mode + 1]) for mode in modes]
        for i, modes in part.modes.items()
    }

    def terms(i: int, *, finish: bool, sign: int = 1) -> list[Expression]:
        """The terms of an activity's start or finish. Flat sums are much quicker to pass to a solver."""
        duration = [sign * days * choice for days, choice in taken[i]] if finish else []
        return [sign * start[i], *duration]

    block.finish = pyo.Expression(model.activities)
    for i in start:
        keep_time(run)
        block.finish[ids[i]] = sum(terms(i, finish=True))
        start[i].setlb(network.earliest_start.get(i, 0.0) / unit)

    block.links = pyo.ConstraintList()
    for link in part.links:
        keep_time(run)
        later = terms(link.after, finish=link.to_finish)
        less_earlier = terms(link.before, finish=link.from_finish, sign=-1)
        block.links.add(sum(later + less_earlier) >= link.lag / unit)
    for i in sorted(start.keys() & network.earliest_finish):
        block.links.add(block.finish[ids[i]] >= network.earliest_finish[i] / unit)

    block.ends = pyo.ConstraintList()
    for scope, length, least in zip(arrays.scopes, lengths, part.least_lengths, strict=True):
        length.setlb(least / unit * EASED)
        for i in last_activities(network, scope.members):
            if i in start:
                block.ends.add(length >= block.finish[ids[i]])
    block.deadlines = pyo.ConstraintList()
    for s, deadline in deadlines.items():
        block.deadlines.add(lengths[s] <= deadline / unit)
    return lengths


def modes_of(arrays: ProjectArrays, model: Model) -> Modes:
    """The modes that are loaded in a model, and the cheapest for activities that it leaves out."""
    chosen = {name: number - 1 for (name, number), choice in model.choose.items() if (choice.value or 0) > 0.5}
    return tuple(chosen.get(name, cheapest) for name, cheapest in zip(arrays.ids, arrays.cheapest, strict=True))


def holds_of(arrays: ProjectArrays, model: Model) -> dict[int, float]:
    """The loaded starts that are later than their links ask for, given the loaded starts before them."""
    network = arrays.network
    durations = arrays.durations_of(modes_of(arrays, model))
    starts = [model.start[name].value or 0.0 for name in arrays.ids]
    holds = {}
    for i, start in enumerate(starts):
        asked = [network.earliest_start.get(i, 0.0), network.earliest_finish.get(i, 0.0) - durations[i]]
        for link in network.into[i]:
            date = starts[link.before] + link.from_finish * durations[link.before] + link.lag
            asked.append(date - link.to_finish * durations[i])
        if start - max(asked) > ROUNDING * (start + durations[i]):
            holds[i] = float(f"{start:.12g}")  # without the solver's rounding
    return holds


def read_plan(arrays: ProjectArrays, model: Model) -> Plan:
    """The loaded plan. A solver starts work anywhere in its float, so late starts count only if some row needs them."""
    modes = modes_of(arrays, model)
    holds = holds_of(arrays, model)
    if holds:
        view = ModelView(model, [])
        loaded = view.current()
        fixed_dates = [variable for variable in date_variables(model) if variable.fixed]
        if not fixed_dates:
            _load_dates(model, arrays, modes)
            early = view.current()
            if (view.tidy(early) == early).all() and view.holds():
                holds = {}
            view.load(loaded)
    return arrays.with_holds(holds).plan(modes)


def load_plan(model: Model, arrays: ProjectArrays, modes: Modes) -> bool:
    """Give the variables a plan's modes and dates. False if it changes the mode of started work."""
    for (name, number), choice in model.choose.items():
        choice.set_value(int(modes[arrays.index[name]] + 1 == number), skip_validation=True)
    _load_dates(model, arrays, modes)
    return all(mode in allowed for mode, allowed in zip(modes, arrays.allowed, strict=True))


def date_variables(model: Model) -> list[Variable]:
    """The activities' starts, and then the scopes' lengths."""
    return [*model.start.values(), model.length, *model.project_length.values()]


def _load_dates(model: Model, arrays: ProjectArrays, modes: Modes) -> None:
    dates = arrays.schedule(modes)
    for variable, date in zip(date_variables(model), [*dates.start.tolist(), *dates.lengths], strict=True):
        variable.set_value(date, skip_validation=True)
