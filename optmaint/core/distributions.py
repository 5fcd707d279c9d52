"""Distributions, as problem files write them: a number, or text such as ``normal(200, 20)``."""

import math
import numbers
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic_core import core_schema

from optmaint.core import closed_forms
from optmaint.core.errors import InputError, shorten, unknown
from optmaint.core.fields import LARGEST
from optmaint.core.hazards import FAMILIES, MOST_WEAROUT_SHAPE, Family, quietly
from optmaint.core.scipy_variables import AsFrozen, RandomVariable

_CALL = re.compile(r"([A-Za-z_]+)\s*\(([^()]*)\)")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LARGEST_POISSON_MEAN = 1e6


def parse_number(text: str) -> float:
    """Read a plain, finite number."""
    if not _NUMBER.fullmatch(text.strip()) or abs(float(text)) > LARGEST:
        raise InputError(f"{shorten(text.strip())!r} is not a finite number")
    return float(text)


def parse_call(text: str) -> tuple[str, list[str]]:
    """Split ``name(a, b)`` into its name and arguments. Between semicolons, a comma is the decimal mark."""
    match = _CALL.fullmatch(text.strip())
    if not match:
        raise InputError(f"{shorten(text)!r} is neither a number nor of the form name(a, b)")
    name, inside = match.groups()
    return name.lower(), inside.replace(",", ".").split(";") if ";" in inside else inside.split(",")


class _Form(NamedTuple):
    """A named distribution: how it is written, when it makes sense, and its closed form.

    One without the last is computed from its hazard.
    """

    usage: str
    counts: tuple[int, ...]
    valid: Callable[..., bool]
    closed: Callable[..., closed_forms.Scaled] | None = None


def _ordered(*points: float) -> bool:
    return list(points) == sorted(points)


def _positive(*values: float) -> bool:
    return min(values) >= 1 / LARGEST


_FORMS = {
    "normal": _Form("normal(mean, sd) with sd >= 0", (2,), lambda _, sd: sd >= 0, closed_forms.normal),
    "uniform": _Form("uniform(low, high) with low <= high", (2,), _ordered, closed_forms.uniform),
    "pert": _Form("pert(low, likely, high) or pert(low, high), in rising order", (2, 3), _ordered, closed_forms.pert),
    "triangular": _Form("triangular(low, likely, high), in rising order", (3,), _ordered, closed_forms.triangular),
    "exponential": _Form("exponential(mean) with mean > 0", (1,), _positive, closed_forms.exponential),
    "lognormal": _Form("lognormal(mean, sd), both above 0", (2,), _positive, closed_forms.lognormal),
    "gamma": _Form("gamma(shape, scale), both above 0", (2,), _positive, closed_forms.gamma),
    "weibull": _Form("weibull(shape, scale), both above 0", (2,), _positive, closed_forms.weibull),
    "beta": _Form("beta(a, b), both above 0", (2,), _positive, closed_forms.beta),
    "gumbel": _Form("gumbel(mean, sd) with sd > 0", (2,), lambda _, sd: sd > 0, closed_forms.gumbel),
    "gompertz": _Form("gompertz(shape, scale), both above 0", (2,), _positive),
    "wearout": _Form(
        "wearout(rate, shape, scale) with rate >= 0, shape from 1 to 20 and scale > 0",
        (3,),
        lambda rate, shape, scale: rate >= 0 and 1 <= shape <= MOST_WEAROUT_SHAPE and _positive(scale),
    ),
}


class _ByHazard(NamedTuple):
    """The methods of a frozen SciPy distribution, for the families whose moments have no closed form."""

    hazard: Family

    def cdf(self, x: ArrayLike) -> np.ndarray:
        return self.hazard.failure(np.maximum(x, 0.0))

    def sf(self, x: ArrayLike) -> np.ndarray:
        return self.hazard.survival(np.maximum(x, 0.0))

    @quietly
    def pdf(self, x: ArrayLike) -> np.ndarray:
        age = np.maximum(x, 0.0)
        return np.where(np.less(x, 0), 0.0, np.exp(self.hazard.log_rate(age) - self.hazard.cumulative(age)))

    @quietly
    def ppf(self, chance: ArrayLike) -> np.ndarray:
        return self.hazard.age_at(-np.log1p(np.negative(chance)))

    @quietly
    def isf(self, chance: ArrayLike) -> np.ndarray:
        return self.hazard.age_at(-np.log(chance))

    def rvs(self, size: int | tuple[int, ...], random_state: np.random.Generator) -> np.ndarray:
        return self.hazard.age_at(random_state.standard_exponential(size))

    def mean(self) -> float:
        return self.hazard.mean_life()

    def std(self) -> float:
        return math.sqrt(self.hazard.moment(2, about=self.mean()))


@dataclass(frozen=True)
class Distribution:
    """A random quantity. As the type of a field it takes a number, text or a frozen SciPy distribution.

    Attributes:
        name: ``fixed``, ``discrete``, ``scipy``, or the name that the text used.
        parameters: The numbers as written; for ``fixed``, ``discrete`` and ``poisson``, the values in rising order.
        probabilities: For those three, the chance of each value; otherwise empty.
        frozen: For ``scipy``, the user's distribution.
    """

    name: str
    parameters: tuple[float, ...] = ()
    probabilities: tuple[float, ...] = ()
    frozen: Any = None

    @classmethod
    def of(cls, given: object) -> "Distribution":
        """Read a number, text, or a SciPy distribution of either sort. Text is parsed, never evaluated."""
        if isinstance(given, Distribution):
            return given
        if isinstance(given, numbers.Real) and not isinstance(given, bool):
            if not abs(given) <= LARGEST:  # type: ignore[operator]
                raise InputError("must be a finite number")
            return cls("fixed", (float(given),), (1.0,))
        if isinstance(given, str):
            return cls.of(parse_number(given)) if _NUMBER.fullmatch(given.strip()) else _parse(given)
        if isinstance(given, RandomVariable):
            return _from_scipy(AsFrozen(given))
        if all(hasattr(given, name) for name in ("dist", "cdf", "ppf", "rvs")):
            return _from_scipy(given)
        raise InputError(f"must be a number or a distribution such as 'normal(200, 20)', not {shorten(repr(given))}")

    @property
    def is_fixed(self) -> bool:
        """Whether it is a plain number."""
        return self.name == "fixed"

    @property
    def is_discrete(self) -> bool:
        """Whether `parameters` and `probabilities` list all its values."""
        return bool(self.probabilities)

    @property
    def hazard(self) -> Family | None:
        """Its hazard function, if it is of one of the six families of lifetime."""
        return FAMILIES[self.name](*self.parameters) if self.name in FAMILIES else None

    @property
    def mean(self) -> float:
        """The expected value."""
        if self.is_discrete:
            return float(np.dot(self.parameters, self.probabilities))
        return self._moments()[0]

    @property
    def sd(self) -> float:
        """The standard deviation."""
        if self.is_discrete:
            return math.sqrt(np.dot((np.array(self.parameters) - self.mean) ** 2, self.probabilities))
        return self._moments()[1]

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value, infinite where there is none."""
        if self.is_discrete or self.name in ("uniform", "pert", "triangular"):
            return self.parameters[0], self.parameters[-1]
        if self.name in FAMILIES:
            return 0.0, math.inf
        low, high = self._functions().support()
        return float(low), float(high)

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """The chance of at most `x`."""
        if self.is_discrete:
            return np.asarray(np.cumsum((0.0, *self.probabilities))[np.searchsorted(self.parameters, x, side="right")])
        return np.asarray(self._functions().cdf(x))

    def sf(self, x: ArrayLike) -> np.ndarray:
        """The chance of more than `x`; unlike 1 - `cdf`, accurate far into the upper tail."""
        if self.is_discrete:
            above = np.cumsum((0.0, *self.probabilities[::-1]))[::-1]
            return np.asarray(above[np.searchsorted(self.parameters, x, side="right")])
        return np.asarray(self._functions().sf(x))

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """The density at `x`, of a distribution that is not discrete."""
        return np.asarray(self._functions().pdf(x))

    def ppf(self, chance: ArrayLike) -> np.ndarray:
        """The least value whose `cdf` reaches `chance`."""
        if self.is_discrete:
            return np.asarray(np.array(self.parameters)[np.searchsorted(np.cumsum(self.probabilities)[:-1], chance)])
        return np.asarray(self._functions().ppf(chance))

    def isf(self, chance: ArrayLike) -> np.ndarray:
        """The value that is exceeded with this chance; unlike `ppf`, accurate far into the upper tail."""
        return self.ppf(1 - np.asarray(chance)) if self.is_discrete else np.asarray(self._functions().isf(chance))

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        """Independent draws."""
        if self.is_fixed:
            return np.full(size, self.parameters[0])
        if self.is_discrete:
            return self.ppf(rng.random(size))
        return np.asarray(self._functions().rvs(size=size, random_state=rng), dtype=float)

    def __str__(self) -> str:
        shown = [repr(number).removesuffix(".0") for number in self.parameters]
        if self.is_fixed:
            return shown[0]
        if self.name == "poisson":
            return f"poisson({self.mean:.12g})"
        if self.is_discrete:
            shown = [f"{value}: {chance!r}" for value, chance in zip(shown, self.probabilities, strict=True)]
        elif isinstance(self.frozen, AsFrozen):
            return " ".join(str(self.frozen.variable).split())
        elif self.frozen is not None:
            shown = [*map(repr, self.frozen.args), *(f"{key}={value!r}" for key, value in self.frozen.kwds.items())]
            return f"scipy.stats.{self.frozen.dist.name}({', '.join(shown)})"
        return f"{self.name}({', '.join(shown)})"

    def _moments(self) -> tuple[float, float]:
        """The mean and sd."""
        first, last = (self.parameters[0], self.parameters[-1]) if self.parameters else (0.0, 0.0)
        match self.name:
            case "normal" | "lognormal" | "gumbel" | "exponential":
                return first, last
            case "gamma":
                return first * last, math.sqrt(first) * last
            case "weibull":
                return closed_forms.weibull_moments(first, last)
            case "beta":
                return closed_forms.beta_moments(first, last)
            case "uniform":
                return closed_forms.beta_moments(1, 1, first, last)
            case "pert":
                return closed_forms.beta_moments(*closed_forms.pert_shapes(*self.parameters), first, last)
            case "triangular":
                rise, span = self.parameters[1] - first, last - first
                return first + (rise + span) / 3, math.sqrt((rise * rise - rise * span + span * span) / 18)
        return float(self._functions().mean()), float(self._functions().std())

    def _functions(self) -> Any:
        """An object with the methods of a frozen SciPy distribution."""
        if self.frozen is not None:
            return self.frozen
        if (closed := _FORMS[self.name].closed) is None:
            return _ByHazard(FAMILIES[self.name](*self.parameters))
        return closed(*self.parameters)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            cls.of,
            json_schema_input_schema=core_schema.union_schema([core_schema.float_schema(), core_schema.str_schema()]),
            serialization=core_schema.plain_serializer_function_ser_schema(_written),
        )


def _written(distribution: Distribution) -> object:
    if distribution.frozen is not None:
        return distribution.frozen
    return distribution.parameters[0] if distribution.is_fixed else str(distribution)


def _parse(text: str) -> Distribution:
    name, arguments = parse_call(text)
    if name == "discrete":
        pairs = [argument.split(":") for argument in arguments]
        if any(len(pair) != 2 for pair in pairs):
            raise InputError(f"write discrete(value: probability, ...), not {shorten(text)!r}")
        return _discrete([parse_number(value) for value, _ in pairs], [parse_number(chance) for _, chance in pairs])
    if name == "poisson":
        if len(arguments) != 1 or not 0 <= parse_number(arguments[0]) <= _LARGEST_POISSON_MEAN:
            raise InputError(f"write poisson(mean) with a mean from 0 to 1,000,000, not {shorten(text)!r}")
        return _poisson(parse_number(arguments[0]))
    if name not in _FORMS:
        raise InputError(unknown("distribution", name, [*_FORMS, "discrete", "poisson"]))
    form, values = _FORMS[name], tuple(parse_number(argument) for argument in arguments)
    if len(values) not in form.counts or not form.valid(*values):
        raise InputError(f"write {form.usage}, not {shorten(text)!r}")
    if (form.valid is _ordered and values[0] == values[-1]) or (name == "normal" and values[1] == 0):
        return Distribution.of(values[0])
    return Distribution(name, values)


def _discrete(values: list[float], chances: list[float]) -> Distribution:
    total = math.fsum(chances)
    if min(chances) < 0 or abs(total - 1) > 1e-6:
        raise InputError(f"the probabilities must be at least 0 and add up to 1; these add up to {total:.9g}")
    if len(set(values)) < len(values):
        raise InputError("a value of the discrete distribution appears more than once")
    scale = total if abs(total - 1) > 1e-14 else 1.0  # so that text written by `str` reads back unchanged
    kept = sorted((value, chance / scale) for value, chance in zip(values, chances, strict=True) if chance > 0)
    if len(kept) == 1:
        return Distribution.of(kept[0][0])
    return Distribution("discrete", tuple(value for value, _ in kept), tuple(chance for _, chance in kept))


def _poisson(mean: float) -> Distribution:
    """With its values listed, as far as their probabilities can show in a sum."""
    if mean < 1 / LARGEST:
        return Distribution.of(0)
    mean = float(f"{mean:.12g}")  # so that text written by `str` reads back unchanged
    reach = 9 * math.sqrt(mean) + 20
    values = np.arange(max(math.floor(mean - reach), 0), math.ceil(mean + reach), dtype=float)
    logarithms = np.append(0.0, np.log(mean / values[1:]).cumsum())  # P(k) / P(k - 1) = mean / k
    weights = np.exp(logarithms - logarithms.max())
    kept = weights > 1e-17 * min(mean, 1)
    return Distribution("poisson", tuple(values[kept].tolist()), tuple((weights[kept] / weights.sum()).tolist()))


def _from_scipy(frozen: Any) -> Distribution:
    if np.ndim(frozen.mean()) or not np.isfinite(frozen.mean()):
        raise InputError("the SciPy distribution must have one finite mean")
    if frozen.dist.name == "norm":
        return Distribution("normal", (float(frozen.mean()), float(frozen.std())))
    if frozen.dist.name == "uniform":
        return Distribution("uniform", tuple(map(float, frozen.support())))
    if not hasattr(frozen, "pmf") or hasattr(frozen.dist, "pdf"):
        return Distribution("scipy", frozen=frozen)
    if hasattr(frozen.dist, "xk"):
        values = frozen.dist.xk + (frozen.support()[0] - frozen.dist.xk[0])
    elif frozen.isf(1e-12) - frozen.ppf(1e-12) <= 1e6:
        values = np.arange(frozen.ppf(1e-12), frozen.isf(1e-12) + 1)
    else:
        raise InputError("a discrete SciPy distribution may have at most 1,000,000 likely values")
    return _discrete(values.astype(float).tolist(), frozen.pmf(values).tolist())
