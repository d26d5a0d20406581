"""Periodic forcing: the disease-free cycle, and R0 after Wang and Zhao (2008).

The cycle is a fixed point of the Poincaré map P, which carries a state through one period. It is
found by Newton's method, (M - I) s = y - P(y), where M is the monodromy matrix.

Along it the infected obey w' = (F(t) - V(t)) w. R0 is the λ at which the monodromy matrix of

    w' = (F(t) / λ - V(t)) w

has spectral radius 1 (their theorem 2.1). The radius falls as λ rises, so the root is bracketed
and then found by Brent's method, in log λ.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.algebra.breakpoints import features, switch_points
from engine.algebra.graph import numbers
from engine.algebra.terms import TIME
from engine.analysis.dynamics.trajectories import Trajectories
from engine.analysis.dynamics.vector_field import VectorField
from engine.analysis.reproduction.disease_free import constrained_steps, uninfected_states
from engine.analysis.reproduction.next_generation import (
    NextGenerationMatrix,
    check_exits,
    check_signs,
    linearise,
)
from engine.errors import ComputationError
from engine.figures.description import Array
from engine.lowering.equations import Lowered
from engine.progress import Progress

NOT_PERIODIC = 0.02
"""How far rates may be from repeating: a period of 365 for 365.25 is within it."""
_GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples spread evenly over a period, and meet no season's edge twice."""
_PHASES = 13
_PANELS = 12
_NEWTON_STEPS = 20
_CONVERGED = 1e-8
"""A Newton step, against the largest state."""
_CLOSED = 1e-6
"""The gap that a period may leave, against the largest state."""
_BURN_IN_PERIODS = (0, 20, 500)
"""Followed before each try of Newton's method."""
_NEUTRAL = 1e-7
"""How far the multiplier of a conserved total may come out above 1."""
_OVERFLOW = 700.0
"""The logarithm of a growth too large for the solver."""
_FIRST_BRACKET = 0.05
"""In log R0. The averaged model's R0 is usually as near as this."""
_MOST_DOUBLINGS = 12
_MOST_PERIODS = 1e9
"""Much further on, a time has too few digits left for its phase."""


def declared_period(lowered: Lowered) -> float | None:
    period = lowered.equations.period
    return None if period is None else numbers([period], lowered.inputs)[0]


def aperiodicity(field: VectorField, period: float) -> float:
    """How far the flows are from repeating, against their size, through the run."""
    run = field.lowered.run
    # Every compartment is occupied, so that every flow shows its rate.
    y = np.abs(field.initial) + 0.01 * np.abs(field.initial).max()
    last = np.clip((run.until - run.start) // period - 1, 1, _MOST_PERIODS)
    later = {1, 2, *np.linspace(1, last, 4).astype(int)}
    phases = run.start + period * (np.arange(1, _PHASES + 1) * _GOLDEN % 1)
    fluxes = []
    for t in (phases + period * np.array([0, *later])[:, None]).ravel():
        field.t = t
        fluxes.append(field.value(y, "fluxes"))
    field.t = run.start
    # [period, phase, flow]
    table = np.nan_to_num(fluxes).reshape(len(later) + 1, len(phases), -1)
    sizes = np.abs(table).max(axis=(0, 1))
    return float((np.abs(table - table[0]).max(axis=(0, 1)) / np.where(sizes > 0, sizes, 1)).max())


def repeats(field: VectorField, period: float) -> bool:
    return aperiodicity(field, period) <= NOT_PERIODIC


def switches(field: VectorField, period: float) -> Array:
    """The times from the start, within one period, at which a rate jumps or has a corner."""
    start = field.lowered.run.start
    found = features(field.system.derivatives, TIME)
    times: Array = switch_points(found, field.grid.inputs, start, start + period) - start
    return times


def over_one_period(field: VectorField, period: float) -> tuple[Array, Array]:
    """Gauss's rule: times from the start, and weights that sum to 1. No panel spans a switch."""
    edges = np.unique([*np.linspace(0, period, _PANELS + 1), *switches(field, period)])
    nodes, weights = np.polynomial.legendre.leggauss(8 if len(edges) < 50 else 3)
    widths = np.diff(edges)[:, None]
    times = edges[:-1, None] + widths * (nodes + 1) / 2
    return times.ravel(), (widths * weights / (2 * period)).ravel()


class PeriodMap(NamedTuple):
    """A Poincaré map and its Jacobian [free, free], where `free` masks the states that matter."""

    image: Callable[[Array], Array]
    monodromy: Callable[[Array], Array]
    free: Array


def fixed_point(period_map: PeriodMap, y: Array) -> Array | None:
    """Newton's method from `y`, keeping conserved totals."""
    image, monodromy, free = period_map
    y = y.copy()
    for _ in range(_NEWTON_STEPS):
        gap = (image(y) - y)[free]
        size = np.abs(y[free]).max(initial=0)
        if not gap.any():
            return y
        # The matrix is good to the solver's tolerance only, so that is what counts as zero.
        noise = np.full(len(gap), 1e4 / len(gap))
        step, _ = constrained_steps(monodromy(y) - np.eye(len(gap)), noise)(gap)
        y[free] += step
        if not np.isfinite(y).all():
            return None
        if np.abs(step).max() <= _CONVERGED * size:
            return y if np.abs(gap).max() <= _CLOSED * size else None
    return None


def stable_cycle(
    period_map: PeriodMap, field: VectorField, advance: Callable[[Array, int], Array]
) -> Array:
    """The periodic solution that the start settles to. `advance` follows a number of periods.

    Raises ComputationError.
    """
    free = period_map.free
    y = start = field.initial
    for periods in _BURN_IN_PERIODS:
        y = np.where(free, advance(y, periods), y) if periods else y
        found = fixed_point(period_map, y)
        if found is None or (field.membership @ found).min() < -_CLOSED * np.abs(found).sum():
            continue
        if np.abs(found[free]).sum() < 1e-9 * np.abs(start[free]).sum():
            continue
        if not free.any():
            return found
        if np.abs(np.linalg.eigvals(period_map.monodromy(found))).max() <= 1 + _NEUTRAL:
            return found
    raise ComputationError(
        "without infection the model wasn't seen to settle to a cycle of that period, so no R0 "
        "can be given."
    )


def disease_free_cycle(field: VectorField, period: float, progress: Progress) -> Array:
    """Its state at the start of each period. Raises ComputationError."""
    free = uninfected_states(field)
    flow = Trajectories(field, progress, disease_free=True)
    linear = Trajectories(field, progress, disease_free=True, perturbed=free)

    def advance(y: Array, periods: int = 1) -> Array:
        later: Array = flow.at(y, [periods * period])[0]
        return later

    period_map = PeriodMap(advance, lambda y: linear.monodromy(y, period), free)
    return stable_cycle(period_map, field, advance)


def stays_at_rest(field: VectorField, y: Array, period: float, progress: Progress) -> bool:
    """Whether the forcing leaves alone a state that is at rest under the rates of the start."""
    live = ~field.accumulators
    start = field.t
    moved = False
    for time in over_one_period(field, period)[0][::3]:
        field.t = start + time
        moved |= np.abs(field.value(y)[live]).max() > 1e-10 * field.turnover(y).max()
    field.t = start
    if moved:
        return False
    # What would die out in an endless winter may thrive over the year.
    before, after = (field.membership @ (state * live) for state in (field.initial, y))
    if not np.any(after < 1e-9 * before):
        return True
    linear = Trajectories(field, progress, disease_free=True, perturbed=uninfected_states(field))
    try:
        return bool(np.abs(linear.multipliers(y, period)).max() <= 1 + _NEUTRAL)
    except ComputationError:
        return False


def averaged(
    field: VectorField, y: Array, period: float, progress: Progress
) -> NextGenerationMatrix:
    """F and V averaged over the disease-free cycle through `y`."""
    times, weights = over_one_period(field, period)
    states = Trajectories(field, progress, disease_free=True).at(y, times)
    start = field.t
    parts = []
    for number, (t, state) in enumerate(zip(times, states, strict=True)):
        field.t = start + t
        parts.append(linearise(field, state))
        if number % 4 == 0 or not np.isfinite(parts[-1]).all():
            check_signs(field, state)
    field.t = start
    mean = NextGenerationMatrix(*np.tensordot(weights, np.array(parts), axes=1))
    check_exits(field, mean)
    return mean


def carrying_infection(field: VectorField) -> Array:
    """The infected states, and the delay lines, which may hold their past."""
    states: Array = field.infected | ~field.membership.any(axis=0)
    return states


def growth_over_period(
    field: VectorField, y: Array, period: float, progress: Progress, states: Array | None = None
) -> Callable[[float], float]:
    """From a factor on new infections to the spectral radius of the infected's monodromy matrix."""
    perturbed = carrying_infection(field) if states is None else states
    linear = Trajectories(field, progress, disease_free=True, perturbed=perturbed, rtol=1e-9)
    return lambda factor: float(np.abs(linear.multipliers(y, period, factor)).max())


def periodic_r0(
    field: VectorField, y: Array, period: float, guess: float, progress: Progress
) -> float:
    return critical_divisor(growth_over_period(field, y, period, progress), guess) if guess else 0.0


def critical_divisor(growth: Callable[[float], float], guess: float) -> float:
    """The λ for which growth(1 / λ) = 1. Raises ComputationError."""
    from scipy.optimize import brentq

    @functools.cache
    def log_growth(log_divisor: float) -> float:
        try:
            return math.log(max(growth(math.exp(-log_divisor)), 1e-300))
        except ComputationError:
            return _OVERFLOW

    near = math.log(guess)
    sign = math.copysign(1, log_growth(near))
    for doubling in range(_MOST_DOUBLINGS):
        far = near + sign * _FIRST_BRACKET * 2**doubling
        if sign * log_growth(far) <= 0:
            return math.exp(brentq(log_growth, near, far, xtol=1e-9))
        near = far
    if sign < 0:
        return 0.0
    raise ComputationError("an outbreak grows however few the new infections, so there is no R0.")
