"""A project problem by numbers: activities and modes count from 0, and progress is worked into the network.

Throughout the family, `i` is the index of an activity, `s` that of a scope, `d` that of a deadline, and `r` that
of a resource.
"""

import copy
import datetime
import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from optmaint.core.distributions import Distribution
from optmaint.core.errors import InputError, Place, shorten
from optmaint.core.fields import one_row_each, require_known, require_unique
from optmaint.core.problem import Tables
from optmaint.core.result import Plan, rows
from optmaint.core.tolerances import ROUNDING
from optmaint.evaluators.durations import RandomDuration
from optmaint.evaluators.networks import Link, Network, Schedule, schedule
from optmaint.models.project.calendars import Calendar
from optmaint.models.project.data import Activity, Progress, ProjectData
from optmaint.models.project.links import read_links
from optmaint.models.project.resources import Resources, read_resources

MOST_ACTIVITIES = 20_000
MOST_LINKS = 200_000
MOST_DRAWS = 2_000_000_000
"""The limit on samples times activities, in the check of a plan."""
_USUAL_DRAWS = 40_000_000
"""Samples times activities in a check, by default: about a second."""
_USUAL_LENGTHS = 10_000_000
"""Samples times scopes, which a check keeps in memory."""
_FEWEST_SAMPLES, _MOST_SAMPLES = 4000, 400_000
"""By default. They give an on-time share of 0.9 to about 0.012 and 0.0012."""
_FEWEST_LATE = 100
"""A plan right at the confidence should be late in so many samples, or its interval is too wide to pass."""
_DRAWS_A_SCOPE = 20
"""Keeping and sorting a scope's lengths takes as long as drawing so many activities."""
_OUTRUN = 0.99
"""Work that has passed this quantile of its duration has outrun it: the far tail is no forecast."""
EASED = 1 - 1e-12
"""A model eases a least length by this factor, so that rounding cannot lift it above a deadline that it equals."""

Modes = tuple[int, ...]
"""A plan: the mode of each activity."""


class Scope(NamedTuple):
    """Activities with an end of their own: all of them, one project of a portfolio, or one with a `finish_by`."""

    name: str | None
    members: Sequence[int]
    deadline: float | None
    daily_cost: float
    is_activity: bool = False

    def say(self, noun: str) -> str:
        """Such as ``length``, or ``length of Boiler``."""
        noun = noun.replace("length", "finish") if self.is_activity else noun
        return noun if self.name is None else f"{noun} of {shorten(self.name)}"


class Started(NamedTuple):
    """An activity's progress, in times counted from 0."""

    start: float
    finish: float | None
    remaining: Distribution | None


class Part(NamedTuple):
    """Activities with the modes worth choosing from, and links. Any other activity takes its cheapest mode."""

    modes: Mapping[int, Sequence[int]]
    links: Sequence[Link]
    least_lengths: Sequence[float]
    """For each scope, a length that no plan beats."""


class ProjectArrays:
    """The checked network with its modes.

    Attributes:
        rows: For each activity, the rows of its modes.
        written: The network as the table has it.
        network: The same at the status date. Links that started work has overtaken are gone.
        started: The progress of the activities that have any.
        allowed: For each activity, the modes that it can still take.
        distributions: For each activity and mode, the duration.
        costs: For each activity and mode, the direct cost.
        scopes: The whole, then each project of a portfolio, and then each activity with a `finish_by`.
        portfolio: The scopes that are projects.
        releases: The activities' own `not_before`, for those that have not started.
        resources: None if the project is planned without any.
        hand_overs: The links that a plan adds by passing resources on. See `with_hand_overs`.
        calendar: None without a start date.
        deadlines: By the index of each scope that has one.
        holds: For some activities, a date before which the plan does not start them. See `with_holds`.
        by_length: Whether the objective is the length, and not the cost.
        samples: The size of the sample that checks a plan.
    """

    def __init__(self, data: ProjectData) -> None:
        self.confidence = data.confidence
        self.budget = data.budget
        self.calendar = Calendar(data.start_date, data.working_days, data.holidays) if data.start_date else None
        self.now = self.time_of(data.status_date, ("status_date",), at_end=True)
        self.by_length = data.minimise == "length" if data.minimise else data.budget is not None and not data.projects
        self._plan_on = data.plan_on
        self._scheduled: tuple[Modes, Schedule] | None = None

        row_indices: dict[str, list[int]] = {}
        for row_index, row in enumerate(data.activities):
            row_indices.setdefault(row.id, []).append(row_index)
        if len(row_indices) > MOST_ACTIVITIES:
            raise InputError(f"has more than the limit of {MOST_ACTIVITIES:,} activities", ("activities",))
        self.ids = list(row_indices)
        self.index = {name: activity for activity, name in enumerate(self.ids)}
        self.rows = [[data.activities[row_index] for row_index in found] for found in row_indices.values()]
        self.written = self._read_network(data.activities, list(row_indices.values()))
        self.allowed = [list(range(len(modes))) for modes in self.rows]
        self.distributions = [[RandomDuration(row.duration) for row in modes] for modes in self.rows]
        self.costs = [[row.cost for row in modes] for modes in self.rows]

        self.started: dict[int, Started] = {}
        require_known(data.progress, "progress", "id", self.ids)
        require_unique(data.progress, "progress", "id")
        for row_index, progress in enumerate(data.progress):
            self._record_progress(progress, row_index)
        releases = self._activity_times(data.activities, "not_before")
        self.releases = {i: date for i, date in releases.items() if i not in self.started}
        self.network = self._remaining_network() if self.now or self.started or self.releases else self.written

        self.portfolio = []
        for row_index, project in enumerate(data.projects):
            members = [activity for activity, modes in enumerate(self.rows) if modes[0].project == project.name]
            deadline = self._deadline(project.deadline, ("projects", row_index, "deadline"))
            self.portfolio.append(Scope(project.name, members, deadline, project.daily_cost))
        whole = Scope(None, range(len(self.ids)), self._deadline(data.deadline, ("deadline",)), data.daily_cost)
        self.scopes = [whole, *self.portfolio]
        for i, date in self._activity_times(data.activities, "finish_by").items():
            if i not in self.started or self.started[i].finish is None:  # no plan can change what is done
                self.scopes.append(Scope(f"activity {self.ids[i]}", [i], date, 0.0, is_activity=True))
        self.deadlines = {s: scope.deadline for s, scope in enumerate(self.scopes) if scope.deadline is not None}
        self.is_random = not all(mode.distribution.is_fixed for modes in self.distributions for mode in modes)
        self.holds: Mapping[int, float] = {}
        self.hand_overs: Sequence[Link] = ()
        self.samples = self._sample_size(data.samples)
        done = {i for i, progress in self.started.items() if progress.finish is not None}
        self.resources = read_resources(data, list(row_indices.values()), self.allowed, done, self.durations)

    def time_of(self, given: float | datetime.date, place: Place, *, at_end: bool) -> float:
        """A time as it is, or the working days up to the start or the end of a date."""
        if not isinstance(given, datetime.date):
            return given
        if self.calendar is None:
            raise InputError("is a date, which needs a start_date", place)
        return float(self.calendar.days_through(given) if at_end else self.calendar.days_before(given))

    def say_time(self, time: float) -> str:
        """A finish for a message, such as ``21`` or ``21 (2027-04-03)``."""
        date = self.calendar and self.calendar.finish_date(time)
        return f"{time:.10g} ({date})" if date else f"{time:.10g}"

    @functools.cached_property
    def durations(self) -> list[list[float]]:
        """For each activity and mode, the one figure that dates are planned with."""
        if self._plan_on == "likely":
            return [[_likely(mode) for mode in modes] for modes in self.distributions]
        return [[mode.mean for mode in modes] for modes in self.distributions]

    @functools.cached_property
    def is_monotone(self) -> bool:
        """Whether no choice of a shorter mode can delay anything."""
        return not any(self.network.reverses(i) for i, modes in enumerate(self.allowed) if len(modes) > 1)

    @functools.cached_property
    def fastest(self) -> Modes:
        """The shortest mode of each activity, and the cheapest of equals."""
        return self._least(self.durations, self.costs)

    @functools.cached_property
    def cheapest(self) -> Modes:
        """The cheapest mode of each activity, and the shortest of equals."""
        return self._least(self.costs, self.durations)

    @property
    def has_chance_constraints(self) -> bool:
        """Whether the deadlines are to be met with a confidence, and not at the planned durations."""
        return self.is_random and self.confidence is not None

    @functools.cached_property
    def has_daily_costs(self) -> bool:
        """Whether any scope's length costs money."""
        return any(scope.daily_cost for scope in self.scopes)

    @property
    def groups(self) -> list[Sequence[int]]:
        """The members of each scope."""
        return [scope.members for scope in self.scopes]

    def whole(self, allowed: Sequence[Sequence[int]] | None = None) -> Part:
        """The part that leaves nothing out, with the modes that are `allowed`: by default all that can be taken."""
        return Part(dict(enumerate(allowed or self.allowed)), self.network.links, [0.0] * len(self.scopes))

    def durations_of(self, modes: Modes) -> list[float]:
        """The planned duration of each activity."""
        return [options[mode] for options, mode in zip(self.durations, modes, strict=True)]

    def distributions_of(self, modes: Modes) -> list[RandomDuration]:
        """The random duration of each activity."""
        return [options[mode] for options, mode in zip(self.distributions, modes, strict=True)]

    def schedule(self, modes: Modes) -> Schedule:
        """Dates, floats, and the length of each scope."""
        last = self._scheduled
        if last is None or last[0] != modes:
            dates = schedule(self.network, self.durations_of(modes), self.groups)
            if self.scopes[-1].is_activity:  # floats count from the projects' ends, or it would never have any
                floats = schedule(self.network, self.durations_of(modes), self.groups[: 1 + len(self.portfolio)])
                dates = floats._replace(lengths=dates.lengths, chains=dates.chains)
            last = self._scheduled = modes, dates
        return last[1]

    def lengths(self, modes: Modes) -> list[float]:
        """The length of each scope alone, in a third of the time."""
        if self._scheduled is not None and self._scheduled[0] == modes:
            return self._scheduled[1].lengths
        return self.lengths_between(self.durations_of(modes))

    def lengths_between(self, shortest: Sequence[float], longest: Sequence[float] | None = None) -> list[float]:
        """The length of each scope at these durations; with `longest`, a lower bound for any in between."""
        dates = self.network.forward(shortest.__getitem__, None if longest is None else longest.__getitem__)
        finish = {early.activity: early.finish for early in dates}
        return [float(max(map(finish.__getitem__, scope.members))) for scope in self.scopes]

    def direct_cost(self, modes: Modes, members: Sequence[int] | None = None) -> float:
        """What the modes cost, of all activities or of some."""
        return math.fsum(self.costs[i][modes[i]] for i in members or range(len(modes)))

    def cost(self, modes: Modes, lengths: Sequence[float]) -> float:
        """Direct and daily costs together."""
        daily = (scope.daily_cost * length for scope, length in zip(self.scopes, lengths, strict=True))
        return self.direct_cost(modes) + math.fsum(daily)

    def planned_cost(self, modes: Modes) -> float:
        """The cost at the planned durations."""
        return self.cost(modes, self.schedule(modes).lengths) if self.has_daily_costs else self.direct_cost(modes)

    def plan(self, modes: Modes) -> Plan:
        """The plan table."""
        held = {"not_before": [self.holds.get(i) for i in range(len(modes))]} if self.holds else {}
        return {"activities": rows(id=self.ids, mode=[mode + 1 for mode in modes], **held)}

    def objective(self, modes: Modes) -> float:
        """The length or the cost, at the planned durations."""
        return self.schedule(modes).lengths[0] if self.by_length else self.planned_cost(modes)

    def with_holds(self, holds: Mapping[int, float]) -> "ProjectArrays":
        """The same, with some activities held back until a date. Work that has started is past holding."""
        holds = {i: date for i, date in holds.items() if i not in self.started}
        if not holds:
            return self
        network = self.network
        starts = network.earliest_start | {
            i: max(date, network.earliest_start.get(i, 0.0)) for i, date in holds.items()
        }
        held = copy.copy(self)
        held.holds = holds
        held.network = Network(self.ids, network.links, starts, network.earliest_finish)
        held._scheduled = None
        return held

    def with_links(self, links: Sequence[Link]) -> "ProjectArrays":
        """The same, with further links. It raises `InputError` if they close a cycle."""
        network = self.network
        linked = copy.copy(self)
        linked.network = Network(self.ids, [*network.links, *links], network.earliest_start, network.earliest_finish)
        linked._scheduled = None
        vars(linked).pop("is_monotone", None)
        return linked

    def with_hand_overs(self, links: Sequence[Link]) -> "ProjectArrays":
        """The same, with the links that a plan adds by passing resources on."""
        linked = self.with_links(links)
        linked.hand_overs = links
        return linked

    def with_resources(self, resources: Resources) -> "ProjectArrays":
        """The same, with other limits."""
        changed = copy.copy(self)
        changed.resources = resources
        return changed

    def with_durations(self, durations: list[list[float]]) -> "ProjectArrays":
        """The same, planned with other figures for the durations."""
        changed = copy.copy(self)
        changed.durations = durations
        changed._scheduled = None
        for cached in ("fastest", "cheapest"):
            vars(changed).pop(cached, None)
        return changed

    def read(self, plan: Tables) -> tuple["ProjectArrays", Modes]:
        """The project with a plan table's holds, and the table's modes."""
        modes = self.modes(plan)
        holds = {self.index[row.id]: row.not_before for row in plan["activities"] if row.not_before is not None}
        return self.with_holds(holds), modes

    def modes(self, plan: Tables) -> Modes:
        """The modes of a plan table."""
        for row_index, row in enumerate(plan["activities"]):
            if row.id in self.index:
                self._require_mode(row.id, row.mode, ("activities", row_index, "mode"))
        return tuple(row.mode - 1 for row in one_row_each(plan["activities"], "activities", "id", self.ids))

    def _least(self, first: list[list[float]], second: list[list[float]]) -> Modes:
        """Each activity's mode with the least `first` figure, and of those the least `second`."""
        best = (min((first[i][mode], second[i][mode], mode) for mode in modes) for i, modes in enumerate(self.allowed))
        return tuple(mode for _, _, mode in best)

    def _sample_size(self, asked: int | None) -> int:
        activities, scopes = len(self.ids), len(self.scopes)
        usual = min(max(_USUAL_DRAWS // activities, _FEWEST_SAMPLES), _MOST_SAMPLES, _USUAL_LENGTHS // scopes)
        needed = round(_FEWEST_LATE / (1 - (self.confidence or 0)))
        samples = asked or max(usual, needed)
        if self.is_random and samples * max(activities, _DRAWS_A_SCOPE * scopes) > MOST_DRAWS:
            reason = f"asks for {samples:,} samples, which is too many for a network of this size"
            raise InputError(reason, ("samples" if asked else "confidence",))
        return samples

    def _deadline(self, given: float | datetime.date | None, place: Place) -> float | None:
        if given is None:
            return None
        if isinstance(given, datetime.date) and self.calendar and given < self.calendar.start:
            raise InputError(f"is before the start_date, {self.calendar.start}", place)
        return self.time_of(given, place, at_end=True)

    def _activity_times(self, table: list[Activity], column: str) -> dict[int, float]:
        """The `not_before` or `finish_by` of the activities that have one, on any of their rows."""
        times: dict[int, float] = {}
        for row_index, row in enumerate(table):
            if (given := getattr(row, column)) is not None:
                place = ("activities", row_index, column)
                time = self.time_of(given, place, at_end=column == "finish_by")
                if times.setdefault(self.index[row.id], time) != time:
                    raise InputError(f"the modes of activity {shorten(row.id)!r} disagree on it", place)
        return times

    def _require_mode(self, name: str, number: int, place: Place) -> None:
        if number > (count := len(self.rows[self.index[name]])):
            raise InputError(f"activity {shorten(name)!r} has no mode {number}; its last is {count}", place)

    def _read_network(self, table: list[Activity], row_indices: list[list[int]]) -> Network:
        links: list[Link] = []
        for own_rows in row_indices:
            links += self._read_activity(table, own_rows)
            if len(links) > MOST_LINKS:
                raise InputError(f"has more than the limit of {MOST_LINKS:,} links", ("activities",))
        try:
            return Network(self.ids, links)
        except InputError as error:  # it names an activity, and the user needs a row
            first_row = row_indices[int(error.place[1])][0]
            raise InputError(error.reason, ("activities", first_row, "predecessors")) from None

    def _read_activity(self, table: list[Activity], row_indices: list[int]) -> list[Link]:
        """The links into an activity. Refuses modes that disagree on what must be the same."""
        first = table[row_indices[0]]
        links = self._read_links(first, row_indices[0])
        who = f"activity {shorten(first.id)!r}"
        for index in row_indices[1:]:
            row = table[index]
            if row.project != first.project:
                reason = f"{who} is also in another project; ids must differ across a portfolio"
                raise InputError(reason, ("activities", index, "project"))
            if row.package != first.package:
                raise InputError(f"the modes of {who} disagree on its package", ("activities", index, "package"))
            if row.predecessors != first.predecessors and self._read_links(row, index) != links:
                both = f"{shorten(first.predecessors)!r} and {shorten(row.predecessors)!r}"
                reason = f"the modes of {who} disagree on its links: {both}; give every mode the same"
                raise InputError(reason, ("activities", index, "predecessors"))
        without_cost = [index for index in row_indices if "cost" not in table[index].model_fields_set]
        if 0 < len(without_cost) < len(row_indices):
            reason = f"is empty, but another mode of {who} has one; write 0 if this mode is free"
            raise InputError(reason, ("activities", without_cost[0], "cost"))
        return links

    def _read_links(self, row: Activity, row_index: int) -> list[Link]:
        try:
            return read_links(row.predecessors, self.index[row.id], self.index)
        except InputError as error:
            reason = f"activity {shorten(row.id)!r}: {error.reason}"
            raise InputError(reason, ("activities", row_index, "predecessors")) from None

    def _record_progress(self, given: Progress, row_index: int) -> None:
        """Started work keeps its mode. Its duration and cost are what they are, whatever mode a plan names."""
        activity = self.index[given.id]
        count = len(self.rows[activity])
        if given.mode is None and count > 1:
            raise InputError("is required, since the activity has several modes", ("progress", row_index, "mode"))
        number = given.mode or 1
        self._require_mode(given.id, number, ("progress", row_index, "mode"))
        progress = Started(
            self.time_of(given.start, ("progress", row_index, "start"), at_end=False), None, given.remaining
        )
        if given.finish is not None:
            finish = self.time_of(given.finish, ("progress", row_index, "finish"), at_end=True)
            if finish < progress.start:
                raise InputError("must not be before start", ("progress", row_index, "finish"))
            progress = progress._replace(finish=finish)
        for column in ("start", "finish"):
            if (getattr(progress, column) or 0) > self.now:
                raise InputError(f"is after the status_date, {self.now:g}", ("progress", row_index, column))

        row = self.rows[activity][number - 1]
        elapsed = self.now - progress.start
        if progress.finish is not None:
            duration = RandomDuration(Distribution.of(progress.finish - progress.start))
        elif progress.remaining is not None:
            duration = RandomDuration(progress.remaining, shift=elapsed)
        elif row.duration.is_fixed and elapsed <= row.duration.mean * (1 + ROUNDING):
            duration = RandomDuration(row.duration)
        elif row.duration.cdf(elapsed) <= _OUTRUN:
            duration = RandomDuration(row.duration, elapsed=elapsed)
        else:
            reason = f"is required: after {elapsed:g}, the activity has outrun its duration of {row.duration}"
            raise InputError(reason, ("progress", row_index, "remaining"))
        self.started[activity] = progress
        self.allowed[activity] = [number - 1]
        self.distributions[activity] = [duration] * count
        self.costs[activity] = [row.cost if given.cost is None else given.cost] * count

    def _remaining_network(self) -> Network:
        """A start that has happened is a date, which waits for nothing. So is a finish."""
        starts = {i: self.started[i].start if i in self.started else self.now for i in range(len(self.ids))}
        starts |= {i: max(date, self.now) for i, date in self.releases.items()}
        finishes: dict[int, float] = {}
        links = []
        for link in self.written.links:
            before, after = self.started.get(link.before), self.started.get(link.after)
            if after and (after.finish is not None or not link.to_finish):
                continue
            if before and not link.from_finish:
                floors = finishes if link.to_finish else starts
                floors[link.after] = max(floors.get(link.after, 0.0), before.start + link.lag)
            else:
                links.append(link)
        return Network(self.ids, links, starts, finishes)


def horizon(arrays: ProjectArrays, durations: Sequence[Sequence[float]]) -> float:
    """Twice the time to do everything one after another, which leaves room for a user's own constraints."""
    network = arrays.network
    first = max([0.0, *network.earliest_start.values(), *network.earliest_finish.values()])
    lags = sum(max(link.lag, 0.0) for link in network.links)
    serial = first + sum(map(max, durations)) + lags
    return max([2 * serial, *arrays.deadlines.values()])


def _likely(duration: RandomDuration) -> float:
    """The peak of a `pert` or `triangular` estimate. Anything else, and work under way, counts at its mean."""
    points = duration.distribution.parameters
    if duration.distribution.name not in ("pert", "triangular") or not duration.is_plain:
        return duration.mean
    peak = points[1] if len(points) == 3 else (2 * points[0] + points[1]) / 3  # two points make a beta(2, 3)
    return duration.shift + peak
