"""The fields of a test-plan problem, and the row of its plan."""

import math
from typing import Annotated, Literal

from pydantic import Field

from optmaint import family as om

_RISK_FIELDS = ("acceptable", "consumer_risk", "producer_risk", "allowed_failures", "lives", "shape")
_COST_FIELDS = ("accept_cost", "reject_cost", "limit", "power")
_MOST_SIZE = 1e30
"""The largest number that a plan can hold."""
_MOST_LOG_WEAR = 100
"""The logarithm of `lives` to the power of `shape` may be this large, far within floating point."""


class SamplingPlan(om.PlanRow):
    """A test's size, and the most failures on which the product is accepted; -1 rejects it in any case."""

    size: om.NonNegative
    accept_up_to: Annotated[int, Field(ge=-1, le=10**12)]


class TestPlanData(om.Data):
    """A test, with either `rejectable` and the risks, or `prior` and the costs."""

    test: Literal["time", "sample"]
    """``time``: the quality is a failure rate, and the size is unit-time on test. ``sample``: the quality is the share
    of units that fail, and the size is whole units."""
    fixed_cost: om.NonNegative = 0.0
    """Of any test at all."""
    unit_cost: om.NonNegative = 1.0
    """Of one unit of size."""
    max_size: om.NonNegative | None = None
    """The largest test that is possible."""
    acceleration: om.Positive | None = None
    """For a time test: how many times faster units fail on test than in service; by default 1."""

    rejectable: om.Positive | None = None
    """A quality that should be rejected."""
    consumer_risk: om.OpenProbability | None = None
    """The greatest chance of accepting the rejectable quality."""
    acceptable: om.NonNegative | None = None
    """A quality that should be accepted. Without it, the test is a demonstration."""
    producer_risk: om.OpenProbability | None = None
    """The greatest chance of rejecting the acceptable quality."""
    allowed_failures: om.Count | None = None
    """The least acceptance number; by default 0."""
    lives: om.Positive | None = None
    """For a sample test by risks: each unit runs for so many times the life that quality refers to; by default 1."""
    shape: om.Positive | None = None
    """The known Weibull shape of those lives; by default 1."""

    prior: om.Distribution | None = None
    """Of the quality: ``gamma(shape, scale)`` for a time test, ``beta(a, b)`` for a sample."""
    accept_cost: om.NonNegative | None = None
    """Accepting loses this times the quality's excess over `limit`, raised to `power`."""
    limit: om.NonNegative | None = None
    """Accepting loses nothing up to this quality; by default 0."""
    power: Annotated[om.Count, Field(le=2)] | None = None
    """0, 1 or 2; by default 1."""
    reject_cost: om.NonNegative | None = None
    """Rejecting loses this, whatever the quality."""

    def model_post_init(self, context: object) -> None:
        if (self.rejectable is None) == (self.prior is None):
            raise om.InputError("give either rejectable, to plan by risks, or prior, to plan by cost")
        if self.test == "time":
            self._refuse(("lives", "shape"), "goes with a sample test, not with a time test")
        else:
            self._refuse(("acceleration",), "goes with a time test, not with a sample test")
            for name in ("rejectable", "limit"):
                if (getattr(self, name) or 0) >= 1:
                    raise om.InputError("is a share of the units, and must be below 1", (name,))
        if self.prior is None:
            self._check_risks()
        else:
            self._check_costs(self.prior)

    def _check_risks(self) -> None:
        self._refuse(_COST_FIELDS, "goes with prior, not with rejectable")
        self._require("consumer_risk", beside="rejectable")
        self._require("producer_risk", beside="acceptable")
        self._require("acceptable", beside="producer_risk")
        if self.acceptable is not None and self.acceptable >= (self.rejectable or 0):
            raise om.InputError("must be below rejectable: both measure failures, not lives", ("acceptable",))
        if abs((self.shape or 1) * math.log(self.lives or 1)) > _MOST_LOG_WEAR:
            raise om.InputError("to the power of shape is too far from 1", ("lives",))
        # Even to allow no failure, a test needs the size -log(risk) / hazard.
        quality = self.rejectable or 0.0
        stress = self.acceleration or (self.lives or 1.0) ** (self.shape or 1.0)
        hazard = stress * (quality if self.test == "time" else -math.log1p(-quality))
        if -math.log(self.consumer_risk or 1.0) > _MOST_SIZE * hazard:
            raise om.InputError(
                f"is so rare that the test would pass the limit of {_MOST_SIZE:g} in size", ("rejectable",)
            )

    def _check_costs(self, prior: om.Distribution) -> None:
        self._refuse(_RISK_FIELDS, "goes with rejectable, not with prior")
        self._require("accept_cost", beside="prior")
        self._require("reject_cost", beside="prior")
        usage = "gamma(shape, scale)" if self.test == "time" else "beta(a, b)"
        if not usage.startswith(f"{prior.name}("):
            raise om.InputError(f"must be written {usage} for a {self.test} test", ("prior",))
        if self.unit_cost == 0 and self.max_size is None:
            raise om.InputError("is required if unit_cost is 0, since a larger test is always better", ("max_size",))

    def _refuse(self, names: tuple[str, ...], reason: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise om.InputError(reason, (name,))

    def _require(self, name: str, *, beside: str) -> None:
        if getattr(self, name) is None and getattr(self, beside) is not None:
            raise om.InputError(f"is required with {beside}", (name,))
