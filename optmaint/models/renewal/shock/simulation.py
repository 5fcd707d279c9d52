"""A replacement rule played out shock by shock."""

import numpy as np

from optmaint.core.checks import estimate_ratio
from optmaint.core.problem import Evaluation
from optmaint.models.renewal.policy import require_playable
from optmaint.models.renewal.shock.arrays import Machine
from optmaint.models.renewal.shock.chain import SAME_DAMAGE
from optmaint.models.renewal.shock.data import Intervals
from optmaint.models.renewal.shock.evaluation import rule_checks

_STEEP = 3.0
"""Beyond this discount rate times the mean life, the worth of the costs comes from the rare lives that are short."""


def simulate(machine: Machine, rule: Intervals, samples: int, rng: np.random.Generator) -> Evaluation:
    """Play out independent cycles. A present worth is a cycle's, over what discounting takes from the next."""
    shocks = machine.level / machine.shock_size.mean
    require_playable(shocks, samples)
    interest = machine.discount_rate
    # Importance sampling: under steep discounting the shocks come sooner, and a likelihood ratio makes up for it.
    haste = interest if interest * max(shocks, 1) / machine.shock_rate > _STEEP else 0.0
    slack = SAME_DAMAGE * machine.level
    lows, highs = np.array([(-np.inf, -np.inf), *rule]).T  # so that every damage has an interval that starts below it
    clock = np.zeros(samples)
    log_ratio = np.zeros(samples)
    money = np.zeros(samples)
    running = np.arange(samples)
    damage = np.zeros(samples)  # of the machines that are running
    while running.size:
        worth = np.exp(log_ratio[running] - interest * clock[running])
        span = rng.exponential(1 / machine.shock_rate, running.size)
        discounted_span = -np.expm1(-interest * span) / interest if interest else span
        money[running] += worth * machine.income(damage) * discounted_span

        wait = span / (1 + haste / machine.shock_rate)
        clock[running] += wait
        log_ratio[running] += haste * wait - np.log1p(haste / machine.shock_rate)

        damage = damage + np.maximum(machine.shock_size.sample(rng, running.size), 0)
        failed = (damage >= machine.level - slack) | (rng.random(running.size) >= machine.survival(damage))
        interval = np.searchsorted(lows, damage + slack, side="right") - 1
        planned = ~failed & (damage <= highs[interval] + slack)

        bill = failed * machine.failure_cost + planned * machine.replacement_cost(damage)
        money[running] -= bill * np.exp(log_ratio[running] - interest * clock[running])
        clock[running] += failed * machine.failure_downtime + planned * machine.planned_downtime
        runs_on = ~failed & ~planned
        running, damage = running[runs_on], damage[runs_on]
    lengths = -np.expm1(log_ratio - interest * clock) if interest else clock
    return Evaluation(estimate_ratio(money, lengths), rule_checks(machine, rule))
