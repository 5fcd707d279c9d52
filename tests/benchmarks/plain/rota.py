"""A cyclic rota: a binary for each task and period, and the peak."""

import numpy as np

from tests.benchmarks.peers import Program, sums


def time_indexed(problem):
    calendar = problem._calendar
    tasks, periods = calendar.cost.shape
    done, width = np.arange(tasks * periods).reshape(tasks, periods), tasks * periods + 1

    def totals(sets):
        return sums(np.repeat(range(len(sets)), [len(each) for each in sets]), np.concatenate(sets), width=width)

    def runs(task, length):
        return list(done[task, (np.arange(periods)[:, None] + np.arange(length)) % periods])

    at_most_one = [run for task, gap in enumerate(calendar.min_gap) for run in runs(task, gap)]
    at_least_one = [run for task, gap in enumerate(calendar.max_gap) if gap for run in runs(task, gap)]
    for task, clashes in enumerate(calendar.clashes):
        for at, near in np.argwhere(calendar.distance < max(clashes.values(), default=0)):
            others = [done[other, near] for other, gap in clashes.items() if calendar.distance[at, near] < gap]
            if calendar.max_tasks != 1:
                at_most_one += [[done[task, at], other] for other in others if other > done[task, at]]
            elif at != near:  # the tasks of one period exclude each other too, so one row holds them all
                at_most_one.append([done[task, at], *others])

    hours = sums(done.ravel() % periods, weights=np.repeat(calendar.hours, periods), width=width)
    return Program.of(
        np.append(calendar.cost, calendar.peak_cost),
        (totals(done), calendar.fewest, calendar.most),
        (totals(done.T), calendar.min_tasks, calendar.max_tasks or np.inf),
        (totals(at_most_one), -np.inf, 1),
        *([(totals(at_least_one), 1, np.inf)] if at_least_one else []),
        (hours - totals([[width - 1]] * periods), -np.inf, 0),
        most=np.append(np.ones(done.size), calendar.hours.sum()),
    )
