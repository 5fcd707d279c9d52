"""A binary decision diagram as arrays (Bryant, IEEE Transactions on Computers C-35, 1986)."""

import functools
import itertools
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from oxidd.bdd import BDDFunction
from oxidd.zbdd import ZBDDFunction

from optmaint.evaluators.systems import passes


class Derivatives(NamedTuple):
    """A weighted sum of the roots' values, and how it changes with the weights of each variable's edges.

    Attributes:
        total: Shape (instants,).
        by_true, by_false: Shape (instants, variables). Their difference is Birnbaum's importance.
    """

    total: np.ndarray
    by_true: np.ndarray
    by_false: np.ndarray


@dataclass(frozen=True, eq=False)
class Diagram:
    """Node 0 is false and node 1 is true. The others follow level by level from the bottom, so after their children.

    Attributes:
        variable: The variable that each node tests.
        high, low: Where each node leads if its variable is true, and if it is false.
        roots: The node of each function.
        order: The variables that the diagram may test, from the top level down.
    """

    variable: np.ndarray
    high: np.ndarray
    low: np.ndarray
    roots: np.ndarray
    order: np.ndarray

    @classmethod
    def exported(cls, functions: Sequence[BDDFunction] | Sequence[ZBDDFunction], order: np.ndarray) -> "Diagram":
        """The arrays of OxiDD's functions. Its DDDMP file is many times faster to read than its nodes one by one."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "diagram.dddmp")
            functions[0].manager.export_dddmp(path, functions, ascii=True)  # type: ignore[arg-type]
            head, _, body = path.read_text(encoding="ascii").partition(".nodes\n")
        fields = {name: values for name, *values in map(str.split, head.splitlines())}
        levels_in_use = np.array(fields[".ids"], dtype=int)
        # The file opens with the terminals that occur, as "1 F 0 0". A zero-suppressed diagram calls them E and B.
        *terminal_lines, inner_text = body.removesuffix(".end\n").split("\n", 2 if len(levels_in_use) else -1)
        terminals = [int(line.split()[1] in ("T", "B")) for line in terminal_lines if line.endswith(" 0 0")]
        inner_text = "\n".join([*terminal_lines[len(terminals) :], inner_text])
        _, level, high, low = np.fromstring(inner_text, dtype=np.int32, sep=" ").reshape(-1, 4).T
        numbers = np.concatenate([[0], terminals, 2 + np.arange(len(level))]).astype(np.int32)

        def after_terminals(column: np.ndarray) -> np.ndarray:
            return np.concatenate([[0, 0], column]).astype(np.int32)

        return cls(
            variable=after_terminals(order[levels_in_use[level]]),
            high=after_terminals(numbers[high]),
            low=after_terminals(numbers[low]),
            roots=numbers[np.array(fields[".rootids"], dtype=int)],
            order=order,
        )

    def __len__(self) -> int:
        return len(self.variable)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """What every compiled pass takes first."""
        return self.variable, self.high, self.low, self.roots

    @functools.cached_property
    def level(self) -> np.ndarray:
        """Each node's level, counted from the top. The terminals' is below the last variable's."""
        level_of = np.zeros(self.order.max(initial=0) + 1, dtype=int)
        level_of[self.order] = np.arange(len(self.order))
        found = level_of[self.variable]
        found[:2] = len(self.order)
        return np.asarray(found)

    @functools.cached_property
    def layers(self) -> dict[int, slice]:
        """The nodes of each variable that is tested, from the bottom level up."""
        starts = np.flatnonzero(np.diff(self.level, prepend=len(self.order))).tolist()
        spans = itertools.pairwise([*starts, len(self)])
        return {int(self.variable[start]): slice(start, stop) for start, stop in spans}

    def room(self, rows: int) -> np.ndarray:
        """Rows of numbers for the nodes, for a pass to work in. Each is 1 at the true terminal."""
        room = np.zeros((rows, len(self)))
        room[:, 1] = 1.0
        return room

    def probabilities(self, q: np.ndarray, *, of_false: bool = False) -> np.ndarray:
        """How likely each root is true, or else false; from shape (instants, variables) to (instants, roots)."""
        true = np.ascontiguousarray(q, dtype=float)
        value = self.room(1)[0]
        if of_false:
            value[:2] = 1.0, 0.0
        found = np.empty((len(true), len(self.roots)))
        passes.root_values.for_steps(len(self) * len(true))(*self.arrays, true, 1 - true, value, found)
        return found

    def derivatives(self, shares: np.ndarray, true: np.ndarray, false: np.ndarray) -> Derivatives:
        """The sum of the roots' values times their `shares`, under these weights of shape (instants, variables)."""
        total = np.empty(len(true))
        by_edge = np.zeros((2, *true.shape))
        weights = np.ascontiguousarray(true), np.ascontiguousarray(false)
        fill = passes.derivatives.for_steps(4 * len(self) * len(true))
        fill(*self.arrays, shares, *weights, self.room(2), total, by_edge)
        return Derivatives(total, by_edge[0], by_edge[1])
