"""The worth of a replacement rule, by following the probability of each damage forward.

Both objectives are one ratio: a cycle's net income over its length, each discounted. With a discount rate of 0 that is
the long-run average, and otherwise it is the discount rate times the present worth.
"""

from typing import NamedTuple

from optmaint.core.checks import Check, check
from optmaint.core.problem import Evaluation
from optmaint.core.run import Run
from optmaint.models.renewal.shock.arrays import Machine
from optmaint.models.renewal.shock.chain import Chain
from optmaint.models.renewal.shock.data import Intervals
from optmaint.models.renewal.shock.rewards import discounted_time


class Cycle(NamedTuple):
    """Expected values from one new machine to the next, discounted to its start."""

    net_income: float
    uptime: float
    downtime: float
    failure: float

    @property
    def length(self) -> float:
        """The time from one new machine to the next."""
        return self.uptime + self.downtime

    @property
    def rate(self) -> float:
        """The net income a unit of time."""
        return self.net_income / self.length


def cycle_of(machine: Machine, chain: Chain, rule: Intervals, discount_rate: float, run: Run | None = None) -> Cycle:
    """The cycle of a rule, on a chain that was made for it."""
    sojourn = 1 / (machine.shock_rate + discount_rate)  # the mean discounted time to the next shock
    discount = machine.shock_rate * sojourn  # the mean discount factor over that time
    stops = chain.shares(rule)
    survival = machine.survival(chain.damages)
    survived = survival * chain.landings(survival * (1 - stops), discount, run)
    continued = survived * (1 - stops)
    replaced = survived * stops

    # A new machine, and each that runs on, meets one more shock. Those that it does not survive are the failures.
    spells = 1 + continued.sum()
    failure = max(float(discount * spells - continued.sum() - replaced.sum()), 0.0)
    income = sojourn * (machine.income(0.0) + continued @ machine.income(chain.damages))
    costs = replaced @ machine.replacement_cost(chain.damages) + failure * machine.failure_cost
    downtime = replaced.sum() * discounted_time(machine.planned_downtime, discount_rate)
    downtime += failure * discounted_time(machine.failure_downtime, discount_rate)
    return Cycle(float(income - costs), float(sojourn * spells), float(downtime), failure)


def coarse_rate(machine: Machine, rule: Intervals) -> float:
    """A rule's net income rate on coarse cells, for comparing many rules."""
    return cycle_of(machine, machine.coarse_chain(rule), rule, machine.discount_rate).rate


def rule_checks(machine: Machine, rule: Intervals) -> list[Check]:
    """An interval that starts past the failure level is never reached by a working machine."""
    return [check("start of the last interval", rule[-1][0], "at most", machine.level)] if rule else []


def evaluate(machine: Machine, rule: Intervals) -> Evaluation:
    """The objective, and the undiscounted cycle's figures."""
    chain = machine.chain(rule)
    stops = chain.shares(rule)
    plain = cycle_of(machine, chain, rule, 0.0)
    discounted = cycle_of(machine, chain, rule, machine.discount_rate) if machine.discount_rate else plain
    details = {
        "cycle_length": plain.length,
        "failure_probability": plain.failure,
        "availability": plain.uptime / plain.length,
    }
    message = ""
    if len(rule) == 1 and stops[-1]:
        details["damage_limit"] = rule[0][0]
    elif stops.any():
        message = "The rule is not a damage limit: at some higher damage, the machine is kept."
    return Evaluation(machine.objective(discounted.rate), rule_checks(machine, rule), details, message)
