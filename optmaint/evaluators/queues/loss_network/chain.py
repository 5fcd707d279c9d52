"""With exponential stays, the numbers of busy places are a Markov chain, and arrivals see its time averages."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from optmaint.core.errors import SolverError
from optmaint.evaluators.queues.loss_network.data import Network, Route

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_STATES = 5000
"""With more, factoring the chain of many pools takes longer than simulating it."""

_SHIFT = 1e-12
"""Of the diagonal: far above its rounding, and far below the rate at which the chain forgets its start."""
_MOST_ITERATIONS = 200
_SETTLED = 1e-12
_NEGLIGIBLE = 1e-100
"""A probability below this need not settle to its own digits."""


class _Flows(NamedTuple):
    """Jobs on their way in: the state that each found, the state that it has made so far, and its rate."""

    found: np.ndarray
    made: np.ndarray
    rates: np.ndarray

    def where(self, mask: np.ndarray) -> "_Flows":
        return _Flows(self.found[mask], self.made[mask], self.rates[mask])


def is_small_chain(network: Network) -> bool:
    """Whether `solve_chain` applies."""
    exponential = all(pool.stay.name == "exponential" for pool in network.pools)
    return exponential and math.prod(pool.places + 1 for pool in network.pools) <= MOST_STATES


def solve_chain(network: Network) -> list[float]:
    """Each pool's occupancy, and then each outcome's share of its route's jobs; NaN where there is none to share."""
    chain = _Chain(network)
    probabilities = _long_run(chain.transitions())
    figures = [
        float(busy @ probabilities) / pool.places if pool.places else 0.0
        for pool, busy in zip(network.pools, chain.busy, strict=True)
    ]
    rates = chain.outcome_rates @ probabilities
    for route in network.routes:
        total = rates[route.outcomes].sum()
        figures += [float(rate / total) if total else math.nan for rate in rates[route.outcomes]]
    return figures


class _Chain:
    """The states, and where an arrival takes each of them.

    Attributes:
        busy: Shape (pools, states).
        strides: By how much one more busy place of each pool raises a state's index.
        outcome_rates: Shape (outcomes, states): how often each outcome happens to a job that finds that state.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        sizes = [pool.places + 1 for pool in network.pools]
        self.states = np.arange(math.prod(sizes))
        self.strides = np.cumprod([1, *sizes[:-1]])
        self.busy = self.states // self.strides[:, None] % np.array(sizes)[:, None]
        self.has_room = self.busy < np.array(sizes)[:, None] - 1
        self.outcome_rates = np.zeros((network.outcomes, len(self.states)))
        self.arrivals = [
            self._request(_Flows(self.states, self.states, np.full(len(self.states), rate)), route)
            for rate, route in zip(network.rates, network.streams, strict=True)
        ]

    def transitions(self) -> "csr_array":
        """The rates between different states."""
        from scipy import sparse

        flows = list(self.arrivals)
        for pool, busy, stride in zip(self.network.pools, self.busy, self.strides, strict=True):
            [mean_stay] = pool.stay.parameters
            flows.append(_Flows(self.states, self.states - stride, busy / mean_stay).where(busy > 0))
        moves = self._merged(flows)
        moves = moves.where(moves.made != moves.found)
        return sparse.csr_array((moves.rates, (moves.found, moves.made)), shape=(len(self.states),) * 2)

    def _request(self, jobs: _Flows, route: Route) -> _Flows:
        """These jobs after they have asked for a place, and for any transfers that follow."""
        done = []
        for outcome, choice in enumerate(route.choices, route.first):
            fits = self.has_room[choice][:, jobs.made].all(axis=0)
            admitted = jobs.where(fits)
            jobs = jobs.where(~fits)
            self._count(outcome, admitted)
            admitted = admitted._replace(made=admitted.made + self.strides[choice].sum())
            for pool in choice:
                if pool in self.network.transfers and len(admitted.rates):
                    admitted = self._transfer(admitted, *self.network.transfers[pool])
            done.append(admitted)
        self._count(route.lost, jobs)
        return self._merged([*done, jobs])

    def _transfer(self, jobs: _Flows, probability: float, route: Route) -> _Flows:
        staying = jobs._replace(rates=jobs.rates * (1 - probability))
        asking = jobs._replace(rates=jobs.rates * probability)
        return self._merged([staying, self._request(asking, route)])

    def _count(self, outcome: int, jobs: _Flows) -> None:
        self.outcome_rates[outcome] += np.bincount(jobs.found, jobs.rates, len(self.states))

    def _merged(self, parts: list[_Flows]) -> _Flows:
        """One flow for each pair of states."""
        found, made, rates = map(np.concatenate, zip(*parts, strict=True))
        pairs, pair = np.unique(found * len(self.states) + made, return_inverse=True)
        found, made = np.divmod(pairs, len(self.states))
        return _Flows(found, made, np.bincount(pair, rates, len(pairs)))


def _long_run(rates: "csr_array") -> np.ndarray:
    """The long-run distribution, by inverse iteration on the balance equations.

    With its diagonal shifted, their matrix is dominated by that diagonal. It is then factored with no pivoting, and
    the solves only add, so a small probability keeps its digits.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    leaving = rates.sum(axis=1)
    shift = _SHIFT * np.where(leaving > 0, leaving, 1.0)
    balance = sparse.csc_array(sparse.diags_array(leaving + shift) - rates.T)
    factor = splu(balance, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    probabilities = np.zeros(len(leaving))
    probabilities[0] = 1.0  # the empty network, so that a state which it never reaches stays at exactly 0
    for _ in range(_MOST_ITERATIONS):
        before = probabilities
        probabilities = factor.solve(shift * before)
        probabilities /= probabilities.sum()
        if np.allclose(probabilities, before, rtol=_SETTLED, atol=_NEGLIGIBLE):
            return np.asarray(probabilities)
    raise SolverError("the rates and stays differ too much in size to find the long run; check their units")
