"""How large a system and its decision diagram may be."""

from optmaint.core.errors import InputError

MOST_NODES = 4_000_000
"""This many take about 200 MB, and a few seconds to fill."""
MOST_LEVELS = 10_000
"""OxiDD recurses once for each level, on a stack that ten times as many would overflow."""
MOST_MODES = 10_000
"""Each may have a root of the diagram, and a target that is a vector over all the roots."""
MOST_PAIRS = 1000
"""Of cold standby pairs that differ. Each takes an integral equation, whose solution is kept."""


class DiagramTooLarge(InputError):
    """The exact probability of a structure is out of reach."""

    def __init__(self, why: str, *_: object) -> None:
        advice = "Analyse the parts of the structure one by one, or estimate the probability with simulate."
        is_worded = why.endswith(advice)  # as when it is unpickled
        super().__init__(why if is_worded else f"The decision diagram is too large: {why}. {advice}")
