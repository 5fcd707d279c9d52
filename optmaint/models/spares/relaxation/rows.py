"""The relaxation as a Pyomo block: each year picks one box, which limits its holding, rate and repairs.

This is the multiple-choice model of a piecewise relaxation. For each quantity x with limits in each box,

    sum of lower limit x picked <= x <= sum of upper limit x picked
"""

import math

import numpy as np
import pyomo.environ as pyo

from optmaint.core.pyomo_types import Expression, Model, Variable
from optmaint.evaluators.queues import MOST_UNITS
from optmaint.models.spares.arrays import CHANNELS, SPARES, Fleet
from optmaint.models.spares.relaxation.enclosures import (
    forgone_repairs,
    forgone_scale,
    rate_scale,
    rounded_outwards,
    transition,
)
from optmaint.models.spares.relaxation.partition import Partition
from optmaint.solvers.algebraic.sums import weighted_sum

KINDS = {"channels": CHANNELS, "spares": SPARES}
LOT = math.isqrt(MOST_UNITS) + 1
"""A big M of `MOST_UNITS` would leak ten units within a solver's tolerance. So a binary allows `LOT` lots of `LOT`."""


def relax_queues(model: Model, fleet: Fleet, partition: Partition) -> None:
    """Give a model the block ``queues`` for this partition, in place of any earlier one."""
    block = pyo.Block(concrete=True)
    block.partition = partition
    counts = {year: len(boxes.least) for year, boxes in zip(fleet.year_numbers, partition.boxes, strict=True)}
    block.picked = pyo.Var([(year, box) for year, count in counts.items() for box in range(count)], domain=pyo.Binary)
    block.lots = pyo.Var(list(KINDS), fleet.year_numbers, domain=pyo.NonNegativeIntegers, bounds=(0, LOT))
    block.rows = pyo.ConstraintList()
    for index in range(len(fleet.years)):
        _add_year(model, block, fleet, index)
    for holdings in partition.failed:
        picks = [
            block.picked[fleet.year_numbers[index], box]
            for index, holding in enumerate(holdings)
            for box in partition.boxes[index].containing(holding).tolist()
        ]
        if picks:
            block.rows.add(pyo.quicksum(picks) <= len(holdings) - 1)
    install(model, block)


def install(model: Model, block: Model) -> None:
    """Make this the model's block ``queues``."""
    if model.component("queues") is not None:
        model.del_component("queues")
    model.queues = block


def picked_boxes(model: Model, fleet: Fleet) -> list[int]:
    """The index of each year's box in the solution that is loaded."""
    return [
        int(np.argmax([pick.value for pick in _picks(model.queues, fleet, index)])) for index in range(len(fleet.years))
    ]


def pick_boxes(model: Model, fleet: Fleet, holdings: np.ndarray, rates: list[float]) -> None:
    """Give the block's variables the values that go with a plan that passes."""
    block = model.queues
    for index, year in enumerate(fleet.year_numbers):
        boxes = block.partition.boxes[index]
        chosen = boxes.nearest(holdings[index], rates[index])
        for box, pick in enumerate(_picks(block, fleet, index)):
            pick.value = int(box == chosen)
        for name, kind in KINDS.items():
            is_open = chosen is not None and boxes.most[chosen, kind] >= MOST_UNITS
            block.lots[name, year].value = math.ceil(holdings[index, kind] / LOT) if is_open else 0


def _picks(block: Model, fleet: Fleet, index: int) -> list[Variable]:
    count = len(block.partition.boxes[index].least)
    return [block.picked[fleet.year_numbers[index], box] for box in range(count)]


def _add_year(model: Model, block: Model, fleet: Fleet, index: int) -> None:
    year = fleet.year_numbers[index]
    brackets = block.partition.brackets
    boxes = block.partition.boxes[index]
    picks = _picks(block, fleet, index)

    def of_the_box(values: np.ndarray) -> Expression:
        return weighted_sum(values, picks)

    def enclose(quantity: Expression, limits: np.ndarray) -> None:
        lower, upper = rounded_outwards(limits).T
        block.rows.add(quantity >= of_the_box(lower))
        block.rows.add(quantity <= of_the_box(upper))

    block.rows.add(pyo.quicksum(picks) == 1)
    for name, kind in KINDS.items():
        held = model.component(name)[year]
        lots = block.lots[name, year]
        is_open = boxes.most[:, kind] >= MOST_UNITS
        block.rows.add(held >= of_the_box(boxes.least[:, kind]))
        block.rows.add(held <= of_the_box(np.where(is_open, 0, boxes.most[:, kind])) + LOT * lots)
        block.rows.add(lots <= of_the_box(LOT * is_open))

    enclose(model.rate_position[year], rate_scale(brackets[index]).position(boxes.rates))
    forgone = forgone_repairs(fleet, index, brackets[index], boxes)
    enclose(model.forgone_position[year], forgone_scale(fleet, index, brackets[index]).position(forgone))
    if index + 1 < len(fleet.years):
        slope, offsets = transition(fleet, index, brackets, boxes, forgone)
        enclose(model.rate_position[year + 1] - slope * model.rate_position[year], offsets)
