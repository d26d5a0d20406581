"""A time course with one fixed stay or lag, by the method of steps on SciPy's dense output.

The approximant of `equations` blurs the jump that the start sends through a delay, and this
doesn't. Those who finish a stay of length L are the arrivals of L ago, times exp(−∫ competing
rates); the integral is carried as one more state.
"""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

from tests.agreement.equations import LINE
from tests.agreement.plausible import INTERVENTION_TIME


def course_by_steps(model, equations, times):
    """[time, compartment] from the model's own start, at which the stay is empty."""
    ((name, memory),) = equations.memories.items()
    length = 1 / memory.d[0]
    function = equations.function(equations.flows)
    competing = equations.competing_rates()
    own = np.flatnonzero(equations.owners == name)
    count = len(model.initial)
    start = np.array([*model.initial.values(), 0.0])
    pieces = []

    def at(t):
        return next(piece for piece in pieces if t <= piece.t_max + 1e-9)(t)

    def rates(t, y, finishing):
        """The compartments' slopes, and the competing rate."""
        states = np.zeros(len(equations.owners))
        states[:count] = y[:count]
        # Any coefficients will do that have this total and this outflow.
        states[own[1]] = finishing * length - states[own[0]]
        late = model.intervention and t > INTERVENTION_TIME
        beta = model.parameters["beta"] * (model.intervention if late else 1)
        return function(states.tolist(), t, beta)[:count], competing(states, t, beta)[0]

    def slope(t, y, low, high):
        # At the ends of a piece, take the side of any jump that the rest of it sees.
        t = min(max(t, low + 1e-10), high - 1e-10)
        before = at(t - length) if t > length else start
        if name == LINE:
            finishing = before[list(model.initial).index("I")]
        elif t > length:
            slopes, rate = rates(t - length, before, 0.0)
            finishing = (slopes[own[0]] + rate * before[own[0]]) * np.exp(before[-1] - y[-1])
        else:
            finishing = 0.0
        slopes, rate = rates(t, y, finishing)
        return [*slopes, rate]

    jumps = (0, INTERVENTION_TIME) if model.intervention else (0,)
    stops = np.unique(
        [*(t for jump in jumps for t in np.arange(jump, times[-1], length)), times[-1]]
    )
    y = start
    for span in itertools.pairwise(stops):
        solved = solve_ivp(
            slope,
            span,
            y,
            "DOP853",
            dense_output=True,
            args=span,
            rtol=1e-9,
            atol=1e-15 * model.size,
        )
        pieces.append(solved.sol)
        y = solved.y[:, -1]
    return np.array([at(t)[:count] for t in times])
