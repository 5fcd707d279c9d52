"""A project's resources by numbers, and what each mode uses of them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from optmaint.core.errors import InputError, shorten, unknown
from optmaint.core.tolerances import ROUNDING
from optmaint.models.project.data import ProjectData

Uses = dict[int, float]
"""Amounts above 0, by the index of the resource."""


class ModeLimit(NamedTuple):
    """The most that the chosen modes' amounts may add up to, with any rounding that is forgiven."""

    amounts: Sequence[Sequence[float]]
    """For each activity and mode."""
    most: float


@dataclass(frozen=True)
class Resources:
    """The limits, and the demands on them.

    Attributes:
        occupies: For each activity and mode, the renewable resources that it holds while it runs. Work that is done
            holds none, and neither does a mode that takes no time.
        consumes: For each activity and mode, the other resources.
    """

    names: list[str]
    limits: list[float]
    renewable: list[bool]
    occupies: list[list[Uses]]
    consumes: list[list[Uses]]

    def most(self, r: int) -> float:
        """The greatest use that passes a resource's check."""
        return self.limits[r] * (1 + ROUNDING)

    def excess(self, i: int, mode: int) -> Uses:
        """The uses of a mode that pass their limits even if nothing else is done."""
        uses = self.occupies[i][mode] | self.consumes[i][mode]
        return {r: amount for r, amount in uses.items() if amount > self.most(r)}

    def with_one_more(self, r: int) -> "Resources":
        """The same with one limit raised by 1."""
        return replace(self, limits=[limit + (other == r) for other, limit in enumerate(self.limits)])


def read_resources(
    data: ProjectData,
    row_indices: Sequence[Sequence[int]],
    allowed: Sequence[Sequence[int]],
    done: Collection[int],
    durations: Sequence[Sequence[float]],
) -> Resources | None:
    """Refuses an unknown resource, and an activity that needs more than there is in every mode that it can take.

    Args:
        row_indices: For each activity, the rows of its modes.
        allowed: For each activity, the modes that it can still take.
        done: The activities that have finished.
        durations: For each activity and mode, the planned duration.
    """
    if data.resources == []:
        return None
    listed = data.resources or []
    index = {resource.name: r for r, resource in enumerate(listed)}
    for row_index, row in enumerate(data.activities):
        for name in row.uses or ():
            if name not in index:
                reason = unknown("resource", name, index) + ("" if listed else "; the problem lists no resources")
                raise InputError(f"activity {shorten(row.id)!r}: {reason}", ("activities", row_index, "uses"))
    if not listed:
        return None

    renewable = [resource.renewable for resource in listed]
    resources = Resources(list(index), [resource.limit for resource in listed], renewable, [], [])
    for i, own_rows in enumerate(row_indices):
        resources.occupies.append([])
        resources.consumes.append([])
        for mode in range(len(own_rows)):
            # Started work uses what its own mode does, whatever mode a plan names.
            row = data.activities[own_rows[mode if mode in allowed[i] else allowed[i][0]]]
            uses = {index[name]: amount for name, amount in sorted((row.uses or {}).items()) if amount}
            takes_no_time = durations[i][mode] <= 0
            holds = i not in done and not takes_no_time
            resources.occupies[i].append({r: amount for r, amount in uses.items() if renewable[r] and holds})
            resources.consumes[i].append({r: amount for r, amount in uses.items() if not renewable[r]})
        if all(resources.excess(i, mode) for mode in allowed[i]):
            row_index = own_rows[allowed[i][0]]
            r, amount = next(iter(resources.excess(i, allowed[i][0]).items()))
            reason = (
                f"activity {shorten(data.activities[row_index].id)!r} needs {amount:.12g} of "
                f"{shorten(resources.names[r])!r}, whose limit is {resources.limits[r]:.12g}"
            )
            others = ", and none of its other modes fits either" if len(allowed[i]) > 1 else ""
            raise InputError(reason + others, ("activities", row_index, "uses"))
    return resources
