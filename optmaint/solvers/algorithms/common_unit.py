"""The greatest common divisor of floats. Sums of such values lie on a lattice, to which a bound can be rounded."""

from collections.abc import Iterable
from fractions import Fraction


def common_unit(values: Iterable[float], most: float, rounding: float) -> float | None:
    """The greatest unit of which every value is a whole number; None if there is none, and 1 if all are 0.

    Args:
        values: Finite numbers of either sign.
        most: The most units that the largest value may have.
        rounding: The share of itself by which a value may miss a whole number of units, as 0.1 + 0.2 does.
    """
    sizes = sorted({abs(float(value)) for value in values} - {0.0})
    if not sizes:
        return 1.0
    spread = sizes[-1] / sizes[0]
    parts = 1  # of the smallest value
    for size in sizes:
        room = int(most / (spread * parts))
        if room < 1:
            return None
        count = size / sizes[0] * parts
        if abs(count - round(count)) > rounding * count:
            # Stricter, since among many fractions one may come near by chance.
            fraction = _simplest(count, room, rounding / 10)
            if fraction is None:
                return None
            parts *= fraction.denominator
    return sizes[0] / parts


def _simplest(value: float, room: int, rounding: float) -> Fraction | None:
    """A fraction that equals the value but for rounding, with a small denominator of at most `room`."""
    exact = Fraction(value)
    for digits in range(1, len(str(room)) + 1):
        fraction = exact.limit_denominator(min(10**digits, room))
        if abs(fraction - exact) <= rounding * value:
            return fraction
    return None
