"""Fleet renewal beside the rule of the most overdue first, and the wear policies beside pymoo."""

import optmaint as om
from tests.benchmarks.harness import Measurement, outcome, timed
from tests.models.renewal.cases import random_fleet


def measure():
    for assets in (1000, 10_000):
        fleet = random_fleet(0, assets, 20, 0.03)
        ours, seconds = timed(om.solve, fleet, gap=5e-3)
        rule = om.solve(fleet, method="overdue")
        yield Measurement(
            f"fleet renewal, {assets:,} assets over 20 years",
            f"{ours.objective:,.0f}, gap {ours.gap:.2%}, {seconds:.2g} s",
            f"most overdue first: {rule.objective:,.0f}, {rule.objective / ours.bound - 1:.1%} above the bound",
            None,
        )
    for policy in ("threshold", "predictive"):
        ours, seconds = timed(om.solve, om.load(f"example:wear-{policy}"))
        peer, peer_seconds = timed(om.solve, om.load(f"example:wear-{policy}"), method="pymoo")
        yield Measurement(
            f"wear inspection, {policy} policy",
            outcome(ours, seconds),
            f"pymoo, 40 generations: {outcome(peer, peer_seconds)}",
            peer_seconds / seconds,
        )
