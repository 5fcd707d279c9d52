"""Sets of outcomes in words, for the advice and the tree."""

import numpy as np

from optmaint import family as om
from optmaint.models.improvement.arrays import Branch


def outcomes_in_words(branch: Branch, chosen: np.ndarray) -> str:
    """Such as ``T1 or T2`` or ``at most 11 failures``, for the outcomes that `chosen` marks."""
    indices = np.flatnonzero(chosen).tolist()
    if not indices or chosen.all():
        return "any result" if indices else "no result"
    if not isinstance(branch.outcomes, range):
        return om.series((branch.outcomes[index] for index in indices), last="or")
    if chosen[: len(indices)].all():
        return f"at most {om.counted(indices[-1], 'failure')}" if indices[-1] else "no failure"
    if chosen[indices[0] :].all():
        return f"{om.counted(indices[0], 'failure')} or more"
    return f"{om.series(indices, last='or')} failures"
