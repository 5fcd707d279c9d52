"""From field records to distributions: lifetimes, repair logs and state logs.

A kind takes a lifetime by giving a field the type `Lifetime`. `distribution_of` then gives the distribution, whether it
was written down or fitted, and `fitted_details` and `fitted_notes` say in the result where a fitted one came from.
"""

from typing import TYPE_CHECKING

from optmaint.core.exports import late_names

if TYPE_CHECKING:
    from optmaint.fitting.lifetimes.field import (
        Lifetime,
        LifetimeRecords,
        distribution_of,
        fitted_details,
        fitted_notes,
    )

__all__ = ["Lifetime", "LifetimeRecords", "distribution_of", "fitted_details", "fitted_notes"]

if not TYPE_CHECKING:  # late, so that a kind with repair logs alone does not wait for the lifetimes
    __getattr__ = late_names(__name__, dict.fromkeys(__all__, ".lifetimes.field"))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
