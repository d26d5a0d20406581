"""The disease-free state: where a population settles when the infected are taken out of it.

1. `cured` empties the infected compartments, and gives their people back to the susceptible.
   Those whom a lag has yet to bring back (`pending`) are brought back too.
2. `disease_free` solves g(y) = 0, where g is the vector field of the other states. The root wanted
   is the one that the population reaches from its start, with conserved totals unchanged: a closed
   SIR has S = N, not 0. So Newton's method is used at once only if g is linear. Otherwise the
   equations are first followed until their slowest mode has died away.

States have the shape [state], and masks over them are boolean.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.algebra.graph import all_values
from engine.algebra.terms import ZERO
from engine.analysis.dynamics.steady_state import solved
from engine.analysis.dynamics.trajectories import Trajectories
from engine.analysis.dynamics.vector_field import VectorField
from engine.analysis.reproduction.pending import pending_returns
from engine.errors import ComputationError, InputError, Place, Problem
from engine.figures.description import Array
from engine.lowering.equations import Lowered, initial_size
from engine.model.conventions import Role, roles_by_name
from engine.progress import Progress
from engine.solvers.solve import connected_parts

_ROUNDING = 1e-13
"""A sum that is this small against its terms is zero."""
_AT_REST = 1e-9
"""The same, for a state that came from a solver."""
_E_FOLDS = 30
"""Of the slowest mode, in one spell of following the equations: e⁻³⁰ is rounding."""
_MOST_SPELLS = 8
_SLUGGISH = 1e-7
"""Against the fastest rate. Slower modes wait for the second spell."""
_UNBOUNDED = 1e15
"""A population that grows this many times over is taken to grow without limit."""
_BOUNDED = 10
"""One that grows less than this in a spell is not growing exponentially."""
_DIED_AWAY = 1e-11
"""One that shrinks to this share of its start has died away."""
_NEWTON_STEPS = 6
_NEARBY = 1e-3
"""How far, against the population, Newton's method may move a nonlinear model's state."""


class DiseaseFree(NamedTuple):
    state: Array
    earlier: Array | None = None
    """If the population grows or dies away for ever: its state long before `state`."""


def check_infection(lowered: Lowered) -> None:
    """Raises InputError unless the model says who is infected, and how."""
    compartments = lowered.equations.compartments
    infections = [flow for flow in lowered.equations.flows if flow.infection]
    if not any(compartment.infected for compartment in compartments.values()):
        raise InputError("R0 needs at least one compartment that is marked as infected.")
    if not infections:
        raise InputError("R0 needs at least one flow that is marked as an infection.")
    for flow in infections:
        if flow.target is None or not compartments[flow.target].infected:
            cause = "an infection flow must lead to a compartment that is marked as infected."
            raise InputError(Problem(Place("flow", flow.name, "to"), cause))


def susceptible(lowered: Lowered) -> list[str]:
    """The uninfected sources of the infection flows."""
    compartments = lowered.equations.compartments
    sources = (name for flow in lowered.equations.flows if flow.infection for name in flow.sources)
    return [name for name in dict.fromkeys(sources) if not compartments[name].infected]


def returned_to(lowered: Lowered) -> dict[str, list[str]]:
    """For each infected compartment, the susceptible ones that get its contents when it is emptied.

    They are in its own connected part of the diagram. Vectors that are left out of N go back to
    their own kind, and what a reservoir holds goes nowhere.
    """
    compartments = lowered.equations.compartments
    parts = connected_parts(lowered.equations, list(compartments))
    every = susceptible(lowered)
    homes = {}
    for name, compartment in compartments.items():
        if compartment.infected:
            near = [home for home in every if parts[home] == parts[name]]
            alike = [home for home in near if compartments[home].counted == compartment.counted]
            homes[name] = alike or (near if compartment.counted else [])
    return homes


def cured(lowered: Lowered) -> Lowered:
    """With the infected sent back to the susceptible, in proportion to their initial sizes."""
    before = {
        name: lowered.inputs[initial_size(name).key[0]][0]
        for name in lowered.equations.compartments
    }
    after = dict(before)
    for name, homes in returned_to(lowered).items():
        after[name] = 0.0
        whole = sum(before[home] for home in homes)
        # Empty homes share equally. There is no branch, since a batch gives arrays of sizes.
        empty = whole == 0
        for home in homes:
            share = (before[home] + empty) / (whole + len(homes) * empty)
            after[home] = after[home] + before[name] * share
    for flow, pending in pending_returns(lowered.equations):
        amount = all_values([pending], lowered.inputs)[pending]
        for source in flow.sources:
            amount = np.minimum(amount, after[source])
            after[source] = after[source] - amount
        target = flow.target or ""
        after[target] = after[target] + amount
    return with_initial_sizes(lowered, after)


def with_initial_sizes(lowered: Lowered, sizes: dict[str, float]) -> Lowered:
    inputs = {initial_size(name).key[0]: [size] for name, size in sizes.items()}
    return lowered._replace(inputs={**lowered.inputs, **inputs})


def constrained_steps(jacobian: Array, rates: Array) -> Callable[[Array], tuple[Array, bool]]:
    """From a residual g to Newton's step s, and to whether any step can bring g to zero.

    With J = U Σ Wᵀ, the columns C of U and Z of W that have no singular value are the conserved
    totals and the neutral directions. The step solves J s = -g and Cᵀ s = 0:

        s = s₀ - Z (Cᵀ Z)⁺ Cᵀ s₀,   s₀ = -J⁺ g.

    `rates` [state] is how fast each state turns over, which rounding in its column is measured
    against.
    """
    scale = np.maximum(np.abs(jacobian).max(axis=0, initial=0), rates)
    scale[scale == 0] = 1
    left, values, right = np.linalg.svd(jacobian / scale)
    rank = int((values > _ROUNDING * len(values)).sum())
    conserved = left[:, rank:].T
    neutral = (right[rank:] / scale).T
    neutral /= np.abs(neutral).max(axis=0, initial=0)

    def step_for(residual: Array) -> tuple[Array, bool]:
        step = right[:rank].T @ (left[:, :rank].T @ -residual / values[:rank]) / scale
        if rank < len(values):
            step -= neutral @ np.linalg.lstsq(conserved @ neutral, conserved @ step, rcond=None)[0]
        drift = np.abs(conserved @ residual).max(initial=0)
        return step, bool(drift <= _AT_REST * np.abs(residual).max(initial=0))

    return step_for


def _constant(field: VectorField) -> Array:
    """States that no flow touches are parameters in disguise, and would make g look nonlinear."""
    return np.array([term is ZERO for term in field.system.derivatives])


def uninfected_states(field: VectorField) -> Array:
    """Those that can change, and that something depends on."""
    states: Array = ~field.infected & ~field.accumulators & ~_constant(field)
    return states


def _living(field: VectorField) -> Array:
    compartments = field.lowered.equations.compartments
    roles = roles_by_name(list(compartments))
    alive = [c.counted and roles.get(name) is not Role.DEAD for name, c in compartments.items()]
    states: Array = np.array(alive) @ field.membership > 0
    return states


def disease_free(field: VectorField, progress: Progress) -> DiseaseFree:
    """Under the rates of the start. `field` is of a `cured` model. Raises ComputationError."""
    free = ~field.infected & ~_constant(field)
    settled = _settle(field, free & ~field.accumulators, progress)
    if settled.earlier is not None and _vanished(field, settled.state):
        # The susceptible may have left for good, into a class of the protected.
        living = _living(field)
        if (free & field.accumulators & living).any():
            settled = _settle(field, free & (living | ~field.accumulators), progress)
    # Those who pile up for ever, as the dead do, have no steady size and keep their first one.
    resting = np.abs(field.value(settled.state)) <= _AT_REST * field.turnover(field.initial)
    if settled.earlier is None and (free & field.accumulators & resting).any():
        settled = _settle(field, free & (resting | ~field.accumulators), progress)
    sizes = field.totals(settled.state)
    name = min(sizes, key=sizes.__getitem__)
    # What is left of a population that has died away is rounding, of either sign.
    if sizes[name] < -_AT_REST * max(*sizes.values(), 1e-3 * np.abs(field.initial).sum()):
        cause = f"without infection it would turn negative ({sizes[name]:.4g}), so there is no R0."
        raise ComputationError(Problem(Place("compartment", name), cause))
    return settled


def _settle(field: VectorField, free: Array, progress: Progress) -> DiseaseFree:
    y = earlier = field.initial
    run_length = field.lowered.run.until - field.lowered.run.start
    for spell in range(_MOST_SPELLS):
        require_finite(field, y)
        turnover = field.turnover(y)[free]
        if np.all(np.abs(field.value(y)[free]) <= _ROUNDING * turnover) and not _vanished(field, y):
            return DiseaseFree(y)
        jacobian = field.jacobian(y, columns=free)[free]
        if not np.isfinite(jacobian).all():
            break
        size = (field.membership.T @ (field.membership @ np.abs(y)))[free]
        # A nearly empty compartment that people pass through would give a meaningless rate.
        rates = np.divide(turnover, size, out=np.zeros_like(size), where=size > 1e-3 * size.max())
        eigenvalues = np.linalg.eigvals(jacobian).real
        fastest = max(np.abs(jacobian).max(), rates.max())
        eigenvalues = eigenvalues[np.abs(eigenvalues) > _ROUNDING * fastest]
        if np.all(eigenvalues < 0):
            rest = _newton(field, y, free, rates, settled=spell > 0)
            if rest is not None and not _vanished(field, rest):
                return DiseaseFree(rest)
        grown = np.abs(y).sum() > _UNBOUNDED * np.abs(field.initial).sum()
        if spell >= 2 and (grown or _vanished(field, y)):
            return DiseaseFree(y, earlier)
        bounded = spell > 0 and np.abs(y).sum() < _BOUNDED * np.abs(earlier).sum()
        brisk = eigenvalues[np.abs(eigenvalues) > _SLUGGISH * fastest]
        if spell == 0 and brisk.size:
            # Away from rest, a continuum's zero is a tiny rate that would set an endless spell.
            eigenvalues = brisk
        if eigenvalues.size and bounded:
            # A mode that grows is then only the upswing of an oscillation.
            slowest = np.abs(eigenvalues).min()
        elif eigenvalues.size:
            slowest = max(eigenvalues.max(), np.abs(eigenvalues).min())
        else:
            # Nothing sets a pace, as with births and no deaths, so each spell is far longer.
            slowest = 1e-8 ** (spell + 1) / run_length
        flow = Trajectories(field, progress, disease_free=True, frozen=True)
        earlier = y
        y = np.where(free, flow.at(y, [_E_FOLDS / slowest])[0], y)
    raise ComputationError(
        "without infection the model wasn't seen to come to rest, so no R0 can be given. To see "
        "what it does, run it with nobody infected."
    )


def _newton(
    field: VectorField, start: Array, free: Array, rates: Array, settled: bool
) -> Array | None:
    """The rest state, if the equations are linear, or if `start` has `settled` close to it."""
    y = start.copy()
    first = field.jacobian(y, columns=free)[free]
    step_for = constrained_steps(first, rates)
    for _ in range(_NEWTON_STEPS):
        step, solvable = step_for(field.value(y)[free])
        y[free] += step
        size = np.abs(y[free]).max()
        if np.abs(step).max() <= 10 * _ROUNDING * size or not size:
            at_rest = np.abs(field.value(y)[free]).max() <= _AT_REST * field.turnover(y).max()
            return np.where(np.abs(y) > 1e-15 * size, y, 0.0) if solvable or at_rest else None
        jacobian = field.jacobian(y, columns=free)[free]
        if not np.isfinite(jacobian).all():
            # The step emptied a population that some rate divides by.
            return None
        is_linear = np.allclose(jacobian, first, rtol=1e-10, atol=0)
        if not is_linear:
            if not (settled and np.abs(y - start).max() <= _NEARBY * size):
                return None
            step_for = constrained_steps(jacobian, rates)
    # With rates that lie many orders of magnitude apart, the steps stall at their rounding.
    return y if np.abs(step).max() <= 1e-7 * size else None


def _vanished(field: VectorField, y: Array) -> bool:
    """Whether some part of the diagram that infection draws on has died away."""
    compartments = field.lowered.equations.compartments
    parts = connected_parts(field.lowered.equations, list(compartments))
    now, first = field.totals(y), field.totals(field.initial)
    for part in {parts[name] for name in susceptible(field.lowered)}:
        names = [n for n in compartments if parts[n] == part and compartments[n].counted]
        if sum(now[name] for name in names) < _DIED_AWAY * sum(first[name] for name in names):
            return True
    return False


def require_finite(field: VectorField, y: Array) -> None:
    fluxes = field.value(y, "fluxes").tolist()
    for flow, flux in zip(field.lowered.equations.flows, fluxes, strict=True):
        if not math.isfinite(flux):
            cause = "it has no value when nobody is infected, so there is no R0. Is it 0 / 0?"
            raise ComputationError(Problem(Place("flow", flow.name, flow.kind), cause))


def with_delay_lines(steady: VectorField, y: Array) -> tuple[VectorField, Array]:
    """A state at rest, on the field in which lags take time. Its delay lines come last."""
    field = VectorField(steady.lowered, steady.elements, "dynamics")
    lines = np.arange(field.size) >= steady.size
    y = np.append(y, np.zeros(lines.sum()))
    with np.errstate(all="ignore"):
        # One step fills a line; a lag of a lag takes another.
        for _ in range(3 if lines.any() else 0):
            step = solved(field.jacobian(y, columns=lines)[lines], -field.value(y)[lines])
            y[lines] += 0 if step is None else step
    return field, y
