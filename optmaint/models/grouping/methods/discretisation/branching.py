"""How a region is split, so that neither half holds the LP's mixture of plans."""

import numpy as np

from optmaint.models.grouping.methods.discretisation.master import Mixture
from optmaint.models.grouping.methods.discretisation.region import Region, cell_ends
from optmaint.models.grouping.methods.discretisation.relaxation import Relaxation
from optmaint.models.grouping.methods.groups import FRACTIONAL, pair_scores

_PAIR_WEIGHT = 0.3
"""A pair of jobs that is half together counts as a job whose date strays by this share of its interval."""


def halves(region: Region, relaxation: Relaxation, mixture: Mixture) -> list[Region]:
    """Split what is left of the relaxation's region. There are no halves if the mixture is one plan on the grid."""
    date_score, job, date = _date_branch(region, relaxation, mixture)
    pair_score, first, second = _pair_branch(relaxation, mixture)
    if _PAIR_WEIGHT * pair_score > date_score:
        return region.split_by_pair(relaxation.every, first, second)
    return region.split_by_date(relaxation.costs.plant, job, date) if date_score > 0 else []


def job_sets(relaxation: Relaxation, mixture: Mixture) -> np.ndarray:
    """For each group in use, the jobs of its components with the most flow at its point; shape (groups, jobs)."""
    every = relaxation.every
    visits = mixture.visits[:, mixture.points] * (1 - 1e-9 * np.arange(len(every.row)))[:, None]  # no ties
    is_most = (visits == np.maximum.reduceat(visits, every.first_jobs)[every.row]) & (visits > 0)
    return np.asarray(is_most.T & (relaxation.holds[mixture.sets][:, every.row] > 0))


def _date_branch(region: Region, relaxation: Relaxation, mixture: Mixture) -> tuple[float, int, float]:
    """The job whose flow is spread most, and a date that has some of it strictly on each side."""
    plant = relaxation.costs.plant
    branches = [(0.0, 0, 0.0)]
    for job, visits in enumerate(mixture.visits):
        used = relaxation.region.dates[visits > FRACTIONAL]
        inner = region.dates[(used.min(initial=np.inf) < region.dates) & (region.dates < used.max(initial=0.0))]
        if len(inner):
            flows = visits[visits > FRACTIONAL]
            # At each step between them, how far the dates before it fall short of the mean.
            spreads = np.cumsum(flows * (np.average(used, weights=flows) - used))[:-1]
            middle = used[spreads.argmax() :][:2].mean()
            score = relaxation.costs.stake[job] * spreads.max() / plant.interval[plant.component[job]]
            branches.append((score, job, inner[np.abs(inner - middle).argmin()]))
    return max(branches)


def _pair_branch(relaxation: Relaxation, mixture: Mixture) -> tuple[float, int, int]:
    """The two jobs that are most nearly half together, at points which tell them from their components' others."""
    region = relaxation.region
    groups = job_sets(relaxation, mixture)
    shared = cell_ends(region.open_to_others(relaxation.every))
    certain = groups & ~shared[:, mixture.points].T
    lacks_component = relaxation.holds[mixture.sets][:, relaxation.every.row] == 0
    scores = pair_scores(certain, mixture.weights, relaxation.costs.stake, lacks_component)
    first, second = np.unravel_index(scores.argmax(), scores.shape)
    return float(scores[first, second]), int(first), int(second)
