"""Reduced-cost fixing: the placements that no solution cheaper than the incumbent can change."""

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.solvers.lagrange.relaxation import Relaxation
from pprdr.solvers.lagrange.segments import FREE, OFF, ON
from pprdr.solvers.lagrange.storage import best_packings


def fixed_state(relaxation: Relaxation, cost: float, incumbent: np.ndarray) -> np.ndarray:
    """The segments' state, with each choice fixed whose opposite would lift the bound above `cost`.

    Nothing is fixed against the incumbent, so a model with this state always has a solution.
    """
    slack = cost * (1 + 1e-9) - relaxation.bound()
    chosen, state = relaxation.choices.held.copy(), relaxation.problem.segments.state
    regret = _knapsack_regret(relaxation) if relaxation.knapsacks else _stay_regret(relaxation)
    settled = (state == FREE) & (regret > slack) & (chosen == incumbent)
    return np.where(settled, np.where(chosen, ON, OFF), state).astype(np.int8)


def packing_values(relaxation: Relaxation, profit: Floats, state: np.ndarray) -> Floats:
    """By period and server: no set of replicas that fits, and agrees with `state`, has more profit."""
    choices, segments = relaxation.choices, relaxation.problem.segments._replace(state=state)
    value = np.zeros_like(choices.by_server)
    best_packings(segments, profit, np.zeros_like(choices.held), value, choices.knapsack)
    return value[:-1]


def _stay_regret(relaxation: Relaxation) -> Floats:
    lead, ahead = relaxation.leads_and_prospects()
    return np.abs(lead + ahead)


def _knapsack_regret(relaxation: Relaxation) -> Floats:
    """Solve every knapsack again with one content forced the other way, a content at a time."""
    segments, profit = relaxation.problem.segments, relaxation.profits()
    opposite = np.where(relaxation.choices.held, OFF, ON)
    best, regret = packing_values(relaxation, profit, segments.state), np.zeros(profit.shape)
    for content in np.unique(segments.content):
        own, state = segments.content == content, segments.state.copy()
        state[own] = np.where(state[own] == FREE, opposite[own], state[own])
        regret[own] = (best - packing_values(relaxation, profit, state))[segments.first[own]]
    return regret
