"""What to do, in a few sentences."""

from collections import defaultdict

from optmaint.core.advice import Units, number, series
from optmaint.core.problem import Evaluation
from optmaint.models.system.arrays import Catalogue

_OPTIONS_NAMED = 6
_EVENTS_NAMED = 3


def actions(catalogue: Catalogue, found: Evaluation, units: Units) -> list[str]:
    """The options to take, what they achieve, and where the remaining risk lies."""
    details = found.details
    probability = number(details["probability"])
    timing = catalogue.timing
    what = "the probability of failure"
    if timing.horizon is not None:
        what = "the mean probability of failure"
    elif timing.time is not None:
        what += f" at {'' if units.time_unit else 'time '}{units.time(timing.time)}"

    if changes := details["changes"]:
        groups = defaultdict(list)
        for row in changes:
            groups[row["option"]].append(row["group"])
        taken = "; ".join(f"“{option}” for {series(names)}" for option, names in list(groups.items())[:_OPTIONS_NAMED])
        if len(groups) > _OPTIONS_NAMED:
            taken += "; and the rest of the table of changes"
        outcome = f"That takes {what} from {number(details['probability_before'])} to {probability}"
        sentences = [f"Choose {taken}.", f"{outcome}, and costs {units.money(details['cost'])} in all."]
    elif catalogue.groups:
        sentences = [f"Change nothing: {what} is {probability}."]
    else:
        sentences = [f"{what.capitalize()} is {probability}."]
    critical = [row for row in details["importance"][:_EVENTS_NAMED] if (row["criticality"] or 0) > 0]
    if critical:
        falls = (f"{row['event']} (by {number(round(100 * row['criticality'], 1))}%)" for row in critical)
        sentences.append(f"The probability would fall most without the event {series(falls, last='or')}.")
    return sentences
