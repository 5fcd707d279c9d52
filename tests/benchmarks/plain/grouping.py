"""Grouping as plain MIPs. The costs come from the package, so only the models and their solvers are compared.

Dates are continuous, so a model on a grid of dates is a restriction: its bound says nothing about the problem.
"""

import itertools

import numpy as np
from scipy import sparse

from optmaint.models.grouping.methods.best_dates import best_dates
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.groups import Groups
from optmaint.models.grouping.methods.subset_dp import every_group
from tests.benchmarks.peers import Program, sums


def every_subset(problem):
    """Set partitioning over each subset of the jobs at its best date, less those that save nothing."""
    members = every_group(problem._plant)
    savings = best_dates(Groups(JobCosts(problem._plant), members)).savings
    kept = (savings > 0) | (members.sum(axis=1) == 1)
    return Program.of(savings[kept], (members[kept].T, 1, 1), maximise=True)


def facility_location(problem, step):
    """For stages in series, with one job a component. A facility is a date, a duration, and whether the system stops.

    One that stops it serves single jobs. Any other serves, from each stage, at most one set that leaves it working.
    """
    plant, costs = problem._plant, JobCosts(problem._plant)
    dates = np.arange(plant.due.min(), plant.due.max() + step, step)
    gains = costs.gain[:, None] - costs.penalty(np.arange(plant.size)[:, None], dates)
    stages = [range(*plant.structure._spans[part]) for part in plant.structure._blocks[-1].parts]
    offers = [((job,), job, True, []) for job in range(plant.size)]  # jobs, stage, stops the system, the exposed
    for number, stage in enumerate(stages):
        for jobs in itertools.chain.from_iterable(itertools.combinations(stage, k) for k in range(1, len(stage))):
            stops, exposed = plant.effect_of_stopping(np.isin(np.arange(plant.size), jobs)[None])
            offers += [] if stops[0] else [(jobs, number, False, np.flatnonzero(exposed[0]))]

    values, facilities, links, served = [], {}, {}, []
    for (jobs, stage, stops, exposed), duration in itertools.product(offers, np.unique(plant.duration)):
        value = gains[list(jobs)].sum(axis=0)
        for other in exposed:
            value += plant.exposure(other, dates) - plant.exposure(other, dates + duration)
        # A job that loses more than its whole gain is better done alone.
        for date in (
            np.flatnonzero(value >= min(value.max(), 0)) if plant.duration[list(jobs)].max() <= duration else []
        ):
            facility = facilities.setdefault((date, duration, stops), len(facilities))
            served.append((jobs, links.setdefault((facility, stage), len(links))))
            values.append(value[date])
    opening = [plant.setup_cost + stops * plant.planned_rate * duration for _, duration, stops in facilities]
    job, column = np.array([(job, column) for column, (jobs, _) in enumerate(served) for job in jobs]).T
    once = sums(job, column, width=len(values) + len(opening))
    is_open = sums(np.arange(len(links)), np.array([facility for facility, _ in links]))
    if_open = sparse.hstack([sums(np.array([link for _, link in served])), -is_open])
    return Program.of([*values, *-np.array(opening)], (once, 1, 1), (if_open, -np.inf, 0), maximise=True)


def time_indexed(problem, step, largest, tangents=51):
    """For repeated jobs and crews: a binary for each set of components and date, and one for each job and date.

    A job stays within 45% of its interval of its due date. Its penalty lies above some tangents, a little too low.
    """
    plant, costs = problem._plant, JobCosts(problem._plant)
    reach = 0.45 * plant.interval[plant.component]
    edges = [*plant.opportunities.starts, *plant.blackouts.ends, *(plant.blackouts.starts - plant.duration.max())]
    dates = np.union1d(np.arange(0, (plant.due + reach).max(), step), edges)
    job, job_date = np.nonzero(np.abs(dates - plant.due[:, None]) <= reach[:, None])
    row, first_jobs = np.cumsum(~plant.later) - 1, np.flatnonzero(~plant.later)
    sets = [jobs for size in range(1, largest + 1) for jobs in itertools.combinations(first_jobs, size)]
    groups = Groups.of(costs, sets)
    holds = groups.members[:, first_jobs]
    absent = np.ones((len(first_jobs), len(dates)), dtype=bool)
    absent[row[job], job_date] = False
    group, date = np.nonzero(~(holds @ absent) & ~plant.blackouts.meets(dates, groups.duration[:, None]))

    # The variables: the groups, the jobs' dates, the penalties, and a 1 that carries the gains.
    starts, penalties = len(group) + np.arange(len(job)), len(group) + len(job) + np.arange(plant.size)
    width = penalties[-1] + 2
    group_costs = plant.setup_cost + groups.downtime_cost(group, dates[date]).total
    values = np.concatenate([-group_costs, np.zeros(len(job)), -np.ones(plant.size), [costs.gain.sum()]])
    column, component = np.nonzero(holds[group])
    places = np.append(component * len(dates) + date[column], row[job] * len(dates) + job_date)
    link = sums(places, np.append(column, starts), np.repeat([1, -1], [len(column), len(job)]), width)
    column, moment = np.nonzero(
        (dates[date, None] <= dates) & (dates < (dates[date] + groups.duration[group])[:, None])
    )
    crews = sums(moment, column, groups.crews[group[column]], width)
    blocks = [(sums(job, starts, width=width), 1, 1), (link, 0, 0), (crews, 0, plant.crews)]

    moved = sums(job, starts, dates[job_date] - plant.due[job], width)
    shifts = moved - sparse.diags_array(plant.later[1:] * 1.0, offsets=-1) @ moved
    jobs = np.arange(plant.size)
    for share in np.linspace(-1, 1, tangents):
        at = share * abs(share) * 2 * reach
        slope = plant.failure_cost[plant.component] * plant.failure_rate(plant.component, plant.due_age + at)
        slope -= plant.cost_rate[plant.component]
        above = sums(jobs, penalties) @ sparse.eye_array(width - 1, width) - sparse.diags_array(slope) @ shifts
        blocks.append((above, plant.shift_penalty(jobs, at) - slope * at, np.inf))
    is_penalty = np.isin(np.arange(width), penalties)
    return Program.of(values, *blocks, whole=~is_penalty, most=np.where(is_penalty, np.inf, 1), maximise=True)
