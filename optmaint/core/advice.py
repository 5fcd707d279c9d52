"""What a result tells the person who signs: what to do, and what that gains over the plain rule."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict

Measure = Literal["money", "money per time", "time"] | None
"""What an objective is counted in. None is anything else, such as a probability or a mass."""

_SIGNIFICANT_DIGITS = 4
"""As many as a sentence can carry. The tables have the rest."""

_MOST_NAMES = 8
"""A sentence that lists more names is no longer read."""

_MOST_SENTENCES = 10
"""So that what to do, and how sure that is, fit the first screen."""

_PLAIN_TIME_UNITS = frozenset({"second", "minute", "hour", "shift", "day", "week", "month", "quarter", "year", "cycle"})


class Comparison(TypedDict):
    """The plain rule's plan beside the result's."""

    name: str
    """The rule, in the planner's words."""
    objective: float | None
    """Of the rule's plan. None if it has no finite value."""
    failed_checks: list[str]
    """The checks that the rule's plan fails."""
    gain: float | None
    """By how much the result's objective is better. None if the rule's plan fails a check."""
    gain_interval: NotRequired[list[float]]
    """If either objective was sampled: the least and the greatest gain that their 99% intervals allow."""


class Advice(TypedDict, total=False):
    """`Result.advice`. It is empty unless a kind's plan passes its checks."""

    actions: list[str]
    """What to do, a sentence each."""
    plain_rule: Comparison


@dataclass(frozen=True)
class Units:
    """Words an amount or a time for a sentence, in the units that the problem names, if any."""

    currency: str | None = None
    time_unit: str | None = None

    def money(self, amount: float) -> str:
        """Such as ``1,250 EUR``, or ``1,250`` without a currency."""
        return f"{number(amount)} {self.currency or ''}".rstrip()

    def time(self, span: float) -> str:
        """Such as ``1 week`` or ``2.5 weeks``, or ``2.5`` without a unit."""
        if self.time_unit is None:
            return number(span)
        singular = singular_unit(self.time_unit)
        return counted(span, singular) if singular in _PLAIN_TIME_UNITS else f"{number(span)} {self.time_unit}"

    def of(self, measure: Measure) -> str:
        """The unit of a measure, such as ``EUR per week``; empty if the problem does not name it."""
        singular = singular_unit(self.time_unit or "")
        if measure == "time":
            return f"{singular}s" if singular in _PLAIN_TIME_UNITS else singular
        if measure == "money per time" and singular:
            return f"{self.currency or ''} per {singular}".lstrip()
        return "" if measure is None else self.currency or ""


def singular_unit(time_unit: str) -> str:
    """An English unit of time without its plural's s. Any other is left as the user wrote it."""
    stem = time_unit.lower().removesuffix("s")
    return stem if stem in _PLAIN_TIME_UNITS else time_unit


def number(value: float) -> str:
    """A number for a sentence: four digits, but all before the point, and enough to tell a probability from 1."""
    size = abs(value)
    if size == 0:
        return "0"
    if not 1e-5 <= size < 1e15:
        return f"{value:.{_SIGNIFICANT_DIGITS}g}"
    decimals = max(0, _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(size)))
    if 0.99 < size < 1 - 1e-12:
        decimals = 2 - math.floor(math.log10(1 - size))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """Such as ``1 spare`` or ``3 spares``. Give the `plural` if it is not the `noun` with an s."""
    shown = number(count)
    return f"{shown} {noun if shown == '1' else plural or f'{noun}s'}"


def series(names: Iterable[object], most: int = _MOST_NAMES, *, last: str = "and") -> str:
    """Such as ``A, B and C``. Of more than `most` names, the rest are counted: ``A, B and 12 more``."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        texts[most - 1 :] = [f"{len(texts) - most + 1:,} more"]
    if len(texts) < 2:
        return "".join(texts)
    return f"{', '.join(texts[:-1])} {last} {texts[-1]}"


def leading(sentences: list[str], noun: str, plural: str | None = None) -> list[str]:
    """The first few sentences, each about one `noun`; and if there are more, one that points to the tables."""
    if len(sentences) <= _MOST_SENTENCES:
        return sentences
    shown = sentences[: _MOST_SENTENCES - 1]
    return [*shown, f"For the other {counted(len(sentences) - len(shown), noun, plural)}, follow the tables."]
