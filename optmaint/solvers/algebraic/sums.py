"""Long sums for a kind's Pyomo model."""

from collections.abc import Iterable

import numpy as np
from pyomo.core import quicksum
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from optmaint.core.pyomo_types import Expression


def weighted_sum(weights: np.ndarray, terms: Iterable[Expression]) -> Expression:
    """The sum of the terms, each times its weight. Those of weight 0 are left out, unless all have it."""
    pairs = list(zip(weights.tolist(), terms, strict=True))
    # Pyomo refuses a row that holds no variable.
    pairs = [pair for pair in pairs if pair[0]] or pairs[:1]
    if pairs and all(isinstance(term, VarData) for _, term in pairs):
        return LinearExpression([MonomialTermExpression(pair) for pair in pairs])  # spares the overloaded operators
    return quicksum(weight * term for weight, term in pairs)
