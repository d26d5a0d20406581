"""The equations of a steady state, f(y) = 0, and Newton's method for them.

The states [state] fall into groups: one for each compartment, with its stages or ages, and one
for each delay line. The equations are solved on a face, where some groups are empty and stay so.
Three changes make Newton's method reliable there:

- Each conservation law c · y = c · y(0) replaces the equation of its pivot, since the Jacobian
  J would otherwise be singular.
- A strain's equations are divided by its total s · y, so that its absence is no solution. Times
  s · y again, the Newton matrix in those rows is J − f sᵀ / (s · y).
- Steps are relative to each group's size, and never take a compartment through zero.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from engine.analysis.dynamics.conservation import (
    NOISE,
    ConservationLaws,
    conserved_combinations,
    row_reduced,
)
from engine.analysis.dynamics.populations import host_populations
from engine.analysis.dynamics.vector_field import VectorField, shallow_copy
from engine.figures.description import Array
from engine.lowering.transport import NODES

TRACE = 1e-140
"""Stands for empty where I / N would be 0 / 0."""
# These are fractions of the population: the size that a change to an empty group, or to a signed
# one that is near zero, is measured against; and the sizes past which Newton's method has failed.
_EMPTY_SIZE = 1e-9
_SIGNED_SIZE = 1e-3
_FEWEST = 1e-30
_MOST = 1e12
# In one step a compartment keeps at least this part of its size.
_LEAST_KEPT = 0.1
# Of the last relative step, and of a derivative against the flows that make it.
_TOLERANCE = 1e-8
_ROUNDING = 1e-13
# The shape of stages and ages is nearly linear in the state, so it needs few Newton steps.
_SHAPING_STEPS = 3


class Face(NamedTuple):
    """A part of the state space that solutions stay in: all else is empty."""

    present: tuple[bool, ...]
    """For each group of states: the compartments, then the delay lines."""
    strains: tuple[tuple[int, ...], ...] = ()
    """Sets of infected compartments that are present, and can only vanish together."""


class Restriction(NamedTuple):
    """A face's states as a mask, and over those its conservation laws and strains."""

    states: Array
    conservation: ConservationLaws
    strains: Array
    """[strain, state of the face]: 1 where the state belongs to the strain."""


class SteadyStateProblem:
    def __init__(self, field: VectorField, conserving: bool = True) -> None:
        """Without `conserving`, the caller knows that no total is conserved."""
        self.field = field
        self.compartments = len(field.membership)
        self.live = ~field.accumulators
        ownerless = np.flatnonzero(~field.membership.any(axis=0))
        delay_lines = ownerless.reshape(-1, NODES * max(field.grid.plan.lag_elements, 1))
        self.groups = np.zeros((self.compartments + len(delay_lines), field.size))
        """[group, state], without the states that only accumulate."""
        self.groups[: self.compartments] = field.membership
        for row, line in zip(self.groups[self.compartments :], delay_lines, strict=True):
            row[line] = 1
        self.groups *= self.live
        self._members = np.maximum(self.groups.sum(axis=1), 1)
        self.infected = self.groups @ field.infected > 0
        """[group]"""
        compartments = field.lowered.equations.compartments.values()
        signed = [c.signed and not c.infected for c in compartments]
        self.signed = np.array(signed + [any(signed)] * len(delay_lines))
        """[group]: those that may be negative, and for which zero is no special size."""
        self.any_signed = any(signed)
        self.population = float(np.abs(field.membership @ field.initial).sum()) or 1.0
        self._conserved = np.zeros((0, len(self.groups)))
        if conserving:
            self._conserved = conserved_combinations(field, self.groups, self.population)
        self.conserving = bool(len(self._conserved))
        self._restrictions: dict[Face, Restriction] = {}
        self.whole = Face(tuple((self.groups.sum(axis=1) > 0).tolist()))

    def with_input(self, name: str, value: float) -> "SteadyStateProblem":
        """A quick copy, for an input that no conservation law depends on."""
        return self.with_field(self.field.with_input(name, value))

    def with_field(self, field: VectorField) -> "SteadyStateProblem":
        """A quick copy, for a field with the same states, initial values and conservation laws."""
        other = shallow_copy(self)
        other.field = field
        other.hosts = self.hosts
        vars(other).pop("_accumulation", None)
        return other

    @functools.cached_property
    def hosts(self) -> Array:
        """[population, group]: those that could die out."""
        tallies = (self.field.membership & ~self.live).any(axis=1)
        hosts = host_populations(self.field.lowered.equations, tallies)
        hosts = np.pad(hosts, ((0, 0), (0, len(self.groups) - self.compartments)))
        hosts &= np.array(self.whole.present) & ~self.signed
        return np.asarray(hosts[(hosts & ~self.infected).any(axis=1)], float)

    @functools.cached_property
    def people(self) -> Array:
        """[group]: the hosts that are counted in N, and so no vectors; or else all the hosts."""
        compartments = self.field.lowered.equations.compartments.values()
        counted = np.zeros(len(self.groups), bool)
        counted[: self.compartments] = [c.counted for c in compartments]
        hosts = self.hosts.any(axis=0)
        return np.asarray(hosts & counted if (hosts & counted).any() else hosts)

    def keeps(self, combinations: Array) -> Array:
        """Whether each of the `combinations` [combination, group] is conserved."""
        rest = combinations - combinations @ self._conserved.T @ self._conserved
        return np.asarray(np.abs(rest).max(axis=1, initial=0) < NOISE)

    def spread(self, totals: Array) -> Array:
        """Each group's total, shared equally among its states."""
        shared: Array = totals / self._members @ self.groups
        return shared

    def sizes(self, y: Array) -> Array:
        """For each state, the size of its group: what a change is small against."""
        totals = self.groups @ np.abs(y)
        if self.any_signed:
            totals += _SIGNED_SIZE * self.population * self.signed
        sizes: Array = np.where(totals > 0, totals, _EMPTY_SIZE * self.population) @ self.groups
        return sizes

    def totals(self, y: Array) -> Array:
        """By compartment, for a state or rows of states.

        Those that nothing depends on hold what conservation leaves for them, or else NaN.
        """
        totals: Array = y @ self.groups[: self.compartments].T
        idle = self.field.membership & ~self.live
        if not idle.any():
            return totals
        gains, known = self._accumulation
        gained = (self.field.initial - y) @ gains.T
        extra = np.where(known, idle @ self.field.initial + gained, np.nan)
        return totals + np.where(idle.any(axis=1), extra, 0)

    @functools.cached_property
    def _accumulation(self) -> tuple[Array, Array]:
        """What each accumulator gains as the states fall [compartment, state], and if it is known.

        The laws A Δ(groups) + B Δ(accumulators) = 0 give Δ(accumulators) = −B⁺ A Δ(groups).
        """
        idle = self.field.membership & ~self.live
        conserved = conserved_combinations(
            self.field, np.vstack([self.groups, idle]), self.population
        )
        a, b = np.hsplit(conserved, [len(self.groups)])
        without_accumulators = np.eye(len(idle))[~idle.any(axis=1)]
        inverse = np.linalg.pinv(np.vstack([b, without_accumulators]), NOISE)[:, : len(conserved)]
        return inverse @ a @ self.groups, np.abs(np.diag(inverse @ b) - 1) < 10 * NOISE

    def on(self, face: Face) -> Restriction:
        if face not in self._restrictions:
            states = np.array(face.present) @ self.groups > 0
            strains = [self.groups[list(strain)].sum(axis=0)[states] for strain in face.strains]
            shaped = np.reshape(strains, (len(strains), states.sum()))
            self._restrictions[face] = Restriction(states, self._conservation(face, states), shaped)
        return self._restrictions[face]

    def _conservation(self, face: Face, states: Array) -> ConservationLaws:
        # A law stands in for its pivot's equation, and the infected are too few to spare theirs.
        order = np.argsort(self.infected, kind="stable").tolist()
        rows, pivot_groups = row_reduced(self._conserved, [g for g in order if face.present[g]])
        rows = rows @ self.groups
        totals = rows @ self.field.initial
        count = len(pivot_groups)
        return ConservationLaws(
            rows[:count, states],
            totals[:count],
            pivots=[int(self.groups[group, states].argmax()) for group in pivot_groups],
            possible=bool(np.all(np.abs(totals[count:]) <= 10 * _ROUNDING * self.population)),
        )

    def defined(self, y: Array) -> Array:
        """`y`, with a trace of uninfected hosts in each population that has died out."""
        if np.count_nonzero(y) == len(y):
            return y
        extinct = self.hosts @ (self.groups @ np.abs(y)) == 0
        if not extinct.any():
            return y
        return y + self.spread(TRACE * (extinct @ self.hosts) * ~self.infected)

    def jacobian(self, y: Array, states: Array | None = None) -> Array:
        """[state, state] over the mask `states`, which is by default all but the accumulators."""
        states = self.live if states is None else states
        return self.field.jacobian(self.defined(y), columns=states)[states]

    def residual(self, y: Array, face: Face) -> Array:
        states, conservation, _ = self.on(face)
        residual: Array = self.field.value(self.defined(y))[states]
        if conservation.pivots:
            residual[conservation.pivots] = conservation.matrix @ y[states] - conservation.totals
        return residual

    def linearised(self, y: Array, face: Face) -> tuple[Array, Array]:
        """The residual and Newton's matrix, over the face's states."""
        states, conservation, strains = self.on(face)
        residual = self.residual(y, face)
        matrix = self.jacobian(y, states)
        matrix -= (residual[:, None] * strains.T / (strains @ y[states])) @ strains
        if conservation.pivots:
            matrix[conservation.pivots] = conservation.matrix
        return residual, matrix

    def reduced(self, matrix: Array, face: Face) -> Array:
        """A matrix over the face's states, on the changes that keep conserved totals."""
        conservation = self.on(face).conservation
        if not conservation.pivots:
            return matrix
        free = np.delete(np.arange(len(matrix)), conservation.pivots)
        matrix = matrix - matrix[:, conservation.pivots] @ conservation.matrix
        return matrix[np.ix_(free, free)]

    def free(self, face: Face) -> Array:
        """The numbers of the states that `reduced` keeps."""
        states, conservation, _ = self.on(face)
        return np.delete(np.flatnonzero(states), conservation.pivots)

    def completed(self, change: Array, face: Face) -> Array:
        """A change of the states that `reduced` keeps, as a change of all states."""
        states, conservation, _ = self.on(face)
        whole = np.zeros(self.field.size, change.dtype)
        whole[self.free(face)] = change
        whole[np.flatnonzero(states)[conservation.pivots]] = -conservation.matrix @ whole[states]
        return whole

    def moved(self, y: Array, step: Array) -> Array:
        """`y + step`, except that no compartment falls below a tenth, unless to exactly zero."""
        people = self.groups[: self.compartments]
        new = y + step
        before = people @ y
        after = people @ new
        low = after < _LEAST_KEPT * before
        if self.any_signed:
            low &= ~self.signed[: self.compartments]
        if np.count_nonzero(low):
            kept = np.where(np.abs(after) <= _ROUNDING * before, 0.0, _LEAST_KEPT)
            new = np.where(low @ people > 0, y * (kept @ people), new)
        return new

    def conserved(self, y: Array, face: Face | None = None) -> Array:
        """`y`, with each law's pivot holding whatever its total leaves."""
        states, conservation, _ = self.on(face or self.whole)
        y = y.copy()
        shortfall = conservation.totals - conservation.matrix @ y[states]
        y[np.flatnonzero(states)[conservation.pivots]] += shortfall
        return y

    def is_steady(self, y: Array) -> bool:
        sizes = np.abs(y) + self.spread(_SIGNED_SIZE * self.population * self.signed)
        y = self.defined(y)
        rates = np.abs(self.field.jacobian(y, columns=sizes != 0)) @ sizes[sizes != 0]
        # What a trace of hosts makes is nothing.
        allowed = _TOLERANCE * np.maximum(rates, self.field.turnover(y)) + np.sqrt(TRACE)
        return bool(np.all((np.abs(self.field.value(y)) <= allowed)[self.live]))

    def is_feasible(self, y: Array, face: Face) -> bool:
        states, _, strains = self.on(face)
        totals = (self.groups @ y * ~self.signed)[: self.compartments].tolist()
        non_negative = min(totals) >= -0.1 * _ROUNDING * max(totals)
        present = all(size > 0 for size in (strains @ y[states]).tolist())
        return non_negative and present and not math.isnan(sum(totals))

    def solve(self, y: Array, face: Face, steps: int = 40) -> Array | None:
        """Newton's method from `y`. None unless it ends at a non-negative equilibrium."""
        states, _, strains = self.on(face)
        y = np.where(states, y, 0.0)
        step = np.zeros(len(y))
        for _ in range(steps):
            if not np.all(strains @ y[states] > _FEWEST * self.population):
                return None
            residual, matrix = self.linearised(y, face)
            sizes = self.sizes(y)[states]
            relative = solved(matrix * sizes, -residual)
            if relative is None or np.abs(y).max() > _MOST * self.population:
                return None
            step[states] = relative * sizes
            y = self.moved(y, step)
            if np.abs(relative).max(initial=0) < _TOLERANCE:
                return y if self.is_feasible(y, face) and self.is_steady(y) else None
        return None

    def shaped(self, totals: Array, face: Face) -> Array:
        """A state with these compartment totals, and stages, ages and lags in step with them.

        Each compartment gets whatever extra inflow e, spread as its people are, holds it at its
        total. With P [compartment, state] summing the states, a Newton step solves

            ⎡ J   (P y)ᵀ ⎤ ⎡ δy ⎤   ⎡ −f ⎤
            ⎣ P     0    ⎦ ⎣ e  ⎦ = ⎣  0 ⎦
        """
        states = self.on(face).states
        sizes = np.zeros(len(self.groups))
        sizes[: self.compartments] = totals
        sizes *= face.present
        y = self.spread(sizes)
        sums = self.groups[sizes != 0][:, states]
        count = states.sum()
        if count <= np.count_nonzero(face.present[: self.compartments]):
            return y
        matrix = np.zeros((count + len(sums),) * 2)
        matrix[count:, :count] = sums
        matrix[:count, count:] = (sums * y[states]).T
        for _ in range(_SHAPING_STEPS):
            matrix[:count, :count] = self.jacobian(y, states)
            scale = np.append(self.sizes(y)[states], np.ones(len(sums)))
            right = np.append(-self.field.value(self.defined(y))[states], np.zeros(len(sums)))
            step = solved(matrix * scale, right)
            if step is None:
                break
            y[states] += (step * scale)[:count]
        return y

    def adopted(self, y: Array, other: "SteadyStateProblem", face: Face) -> Array:
        """A state of another mesh of the same model, on this one."""
        if other.groups is self.groups or np.array_equal(other.groups, self.groups):
            return y
        return self.shaped(other.groups[: other.compartments] @ y, face)


def solved(matrix: Array, right: Array) -> Array | None:
    """With each row scaled first, as flows differ by many orders of magnitude."""
    scale = np.abs(matrix).max(axis=1, initial=0)
    if not (_is_finite(scale) and _is_finite(right)):
        return None
    scale[scale == 0] = 1
    matrix = matrix / scale[:, None]
    right = (right.T / scale).T
    try:
        solution = np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        solution = np.linalg.lstsq(matrix, right, rcond=10 * _ROUNDING)[0]
    return solution if _is_finite(solution) else None


def _is_finite(values: Array) -> bool:
    # On small arrays, counting is quicker than `all`.
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)
