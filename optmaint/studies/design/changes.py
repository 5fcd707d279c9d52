"""One change to a problem's data: a field is set, multiplied or added to."""

import json
import math
from dataclasses import dataclass, replace
from typing import Literal

from optmaint.core.distributions import Distribution
from optmaint.core.errors import InputError, shorten
from optmaint.core.fields import LARGEST, Data
from optmaint.core.result import plain
from optmaint.studies.design.paths import Annotation, Edit, Steps, as_data, data_classes, edited, inner_type, is_whole
from optmaint.studies.jobs import Value

How = Literal["values", "times", "plus"]
Cell = str | float | bool | None
"""A value as a column of the results shows it."""

# Distributions with one parameter that a change leaves alone: the shape under times, and the sd under plus.
_SHAPE_FIRST = ("gamma", "weibull", "gompertz", "wearout")
_MEAN_FIRST = ("normal", "lognormal", "gumbel")


@dataclass(frozen=True)
class Target:
    """A field, and whether values replace it, multiply it or add to it."""

    name: str
    steps: Steps
    how: How

    def apply(self, family: type[Data], data: dict[str, Value], value: Value) -> dict[str, Value]:
        """A changed copy of a problem's data."""
        changed = 0

        def edit(old: Value, annotation: Annotation) -> Value:
            nonlocal changed
            new = value if self.how == "values" else self._moved(old, annotation, value)
            changed += new is not None
            return new

        result = self._edited(family, data, edit)
        if not changed:
            raise InputError("the problem has no value there to change", (self.name,))
        return result

    def neutral(self, family: type[Data], data: dict[str, Value]) -> Cell:
        """The value that changes nothing; None if there is none, as when the rows of a column differ."""
        if self.how != "values":
            return 1 if self.how == "times" else 0
        found = {cell(old) for old, _ in self._found(family, data)}
        return found.pop() if len(found) == 1 else None

    def is_whole(self, family: type[Data], data: dict[str, Value]) -> bool:
        """Whether its values must be whole numbers."""
        return self.how != "times" and any(is_whole(annotation) for _, annotation in self._found(family, data))

    def _found(self, family: type[Data], data: dict[str, Value]) -> list[tuple[Value, Annotation]]:
        """The present value and the type at each place that the field's name leads to."""
        found: list[tuple[Value, Annotation]] = []
        self._edited(family, data, lambda *pair: found.append(pair))
        return found

    def _edited(self, family: type[Data], data: dict[str, Value], edit: Edit) -> dict[str, Value]:
        try:
            result: dict[str, Value] = edited(data, family, self.steps, edit)
        except InputError as error:
            raise InputError(error.reason, (self.name,)) from None
        return result

    def _moved(self, old: Value, annotation: Annotation, amount: float) -> Value:
        """A number, a distribution, or a collection of them, after the multiplication or addition."""
        if old is None or old == [] or old == {}:
            return None
        if isinstance(old, list):
            return [self._moved(item, inner_type(annotation), amount) for item in old]
        if isinstance(old, dict):
            if data_classes(annotation):
                raise InputError(f"holds several fields; name one, as in {self.name}.{next(iter(old))}")
            return {key: self._moved(item, inner_type(annotation), amount) for key, item in old.items()}
        if type(old) in (int, float):
            new = self._number(old, amount)
            return math.floor(new + 0.5) if is_whole(annotation) else new
        try:
            distribution = Distribution.of(old)
        except InputError:
            raise InputError(f"{self.how} needs a number or a distribution, not {shorten(repr(old))}") from None
        return as_data(self._distribution(distribution, amount))

    def _number(self, old: float, amount: float) -> float:
        new = old * amount if self.how == "times" else old + amount
        return new if new == old else float(f"{new:.15g}")  # so that 1.1 times 50 is 55

    def _distribution(self, old: Distribution, amount: float) -> Distribution:
        """The distribution of the quantity times the amount, or plus the amount. Or else, the one with that mean."""
        if old.name == "poisson":
            return Distribution.of(f"poisson({self._number(old.mean, amount)!r})")
        moved = [self._number(number, amount) for number in old.parameters]
        if old.frozen is not None:
            raise InputError(f"{self.how} cannot change a SciPy distribution; list the distributions to try")
        if self.how == "plus" and old.name in _SHAPE_FIRST:  # these start at 0, so only their mean can move
            factor = 1 + amount / old.mean
            if factor <= 0:
                raise InputError(f"plus {amount:g} leaves this {old.name} distribution no positive mean")
            return replace(self, how="times")._distribution(old, factor)
        if self.how == "times" and old.name == "wearout":
            moved[:2] = old.parameters[0] / amount if amount else 0.0, old.parameters[1]
        elif self.how == "times" and old.name in _SHAPE_FIRST:
            moved[0] = old.parameters[0]
        elif self.how == "plus" and old.name in _MEAN_FIRST:
            moved[1] = old.parameters[1]
        return Distribution(old.name, tuple(moved), old.probabilities)


def require_amount(value: Value, how: How) -> None:
    """Refuse what cannot be a factor or an amount."""
    if value is None:
        raise InputError("must be a value, not None")
    if how != "values" and (type(value) not in (int, float) or not abs(value) <= LARGEST):
        raise InputError(f"{how} takes finite numbers (got {shorten(repr(value))})")


def cell(value: Value) -> Cell:
    """A value for a column of the results. Lists and tables become JSON text."""
    shown: Cell | list[Value] | dict[str, Value] = plain(Distribution.of(value) if hasattr(value, "ppf") else value)
    return json.dumps(shown, ensure_ascii=False) if isinstance(shown, list | dict) else shown
