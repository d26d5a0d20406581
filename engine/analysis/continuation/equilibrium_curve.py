"""A branch of equilibria on one face, as a curve to be continued.

G is the residual of the steady-state problem, G_y its Newton matrix, and G_p a forward difference.
Length is measured in the logarithm of each strain, each compartment's share of the people, and
p. So a branch with one case in a million is resolved as well as one with half the people ill.
"""

import math
from collections.abc import Callable

import numpy as np

from engine.analysis.continuation.arclength import ContinuationPoint, Curve, Linearisation, Pin
from engine.analysis.dynamics.steady_state import Face, SteadyStateProblem
from engine.figures.description import Array

# A change of an eighth of the people counts as much as a factor of e in a strain.
_SHARE_WEIGHT = 8
DIFFERENCE = 1e-6
"""The step in p for G_p."""
# Growth by a logarithm of up to the first is predicted as linear, and from twice that to the
# second as exponential.
_EXPONENTIAL = 0.12
_MOST_GROWTH = 3.0
# A change in the strains' logarithmic slope by more than this, through zero, may be a corner.
_CORNER = 1e-3
_SETTLED_AT_CORNER = 1e-9


def unit_at(p: float, low: float = 0.0) -> float:
    """What a change in p is small against: near a parameter's zero, 1 / D bends sharply."""
    return min(max(10 * (p - low), 1e-3), 1)


class EquilibriumCurve(Curve):
    def __init__(
        self,
        at: Callable[[float], SteadyStateProblem],
        face: Face,
        bounds: tuple[float, float],
        weight: float,
        fineness: float = 1.0,
        settled: float = Curve.settled,
    ) -> None:
        """`fineness` is the length of a factor of e in a strain. The tolerance follows it."""
        self.at = at
        self.face = face
        self.bounds = bounds
        self.weight = weight
        self.fineness = fineness
        self.settled = settled
        self.tolerance = Curve.tolerance / fineness**2
        self.first_length = Curve.first_length / fineness
        self.strain_count = len(face.strains)

    @property
    def settled_within(self) -> float:
        return Curve.settled

    def model_at(self, y: Array, p: float) -> SteadyStateProblem:
        return self.at(p)

    def unknowns(self, problem: SteadyStateProblem) -> Array:
        return problem.on(self.face).states

    def is_admissible(self, problem: SteadyStateProblem, y: Array) -> bool:
        return problem.field.size == len(y) and problem.is_feasible(y, self.face)

    def moved(self, problem: SteadyStateProblem, y: Array, step: Array) -> Array:
        return problem.moved(y, step)

    def linearised(
        self, problem: SteadyStateProblem, y: Array, p: float, origin: float
    ) -> Linearisation | None:
        unit = unit_at(origin, self.bounds[0])
        # A model at a new p may be costly to make, so G_p is taken at the origin where it can be.
        origin = p if unit < 1 else origin
        shift = math.copysign(DIFFERENCE * unit, sum(self.bounds) / 2 - origin)
        here, beside = self.at(origin), self.at(origin + shift)
        if not here.field.size == beside.field.size == len(y):
            return None
        residual, matrix = problem.linearised(y, self.face)
        base = residual if origin == p else here.residual(y, self.face)
        slope = (beside.residual(y, self.face) - base) / shift
        scale = np.concatenate([problem.sizes(y)[self.unknowns(problem)], [unit]])
        return Linearisation(residual, np.concatenate([matrix, slope[:, None]], axis=1), scale)

    def chart(self, problem: SteadyStateProblem, y: Array) -> Array:
        states, _, strains = problem.on(self.face)
        people = problem.groups[: problem.compartments, states]
        chart = np.zeros((len(strains) + len(people) + 1, people.shape[1] + 1))
        chart[: len(strains), :-1] = strains * (self.fineness / (strains @ y[states]))[:, None]
        chart[len(strains) : -1, :-1] = people * (self.fineness * _share_length(problem, y))
        chart[-1, -1] = self.weight
        return chart

    def distance(
        self, point: ContinuationPoint, problem: SteadyStateProblem, y: Array, p: float
    ) -> float:
        old = point.problem.groups @ point.y
        new = problem.groups @ y
        logs = [math.log(new[list(s)].sum() / old[list(s)].sum()) for s in self.face.strains]
        shares = (new - old)[: problem.compartments] * _share_length(point.problem, point.y)
        in_state = self.fineness * math.hypot(*logs, *shares.tolist())
        return math.hypot(in_state, self.weight * (p - point.p))

    def predicted(self, point: ContinuationPoint, length: float, p: float) -> Array | None:
        old, new = point.problem, self.at(p)
        if len(new.groups) != len(old.groups):
            # A lag of zero has no delay line, so the branch stops just short of it.
            return None
        return new.adopted(extrapolated(old, point.y, length * point.dy), old, self.face)

    def step(
        self, point: ContinuationPoint, length: float, pin: Pin, settled: float | None = None
    ) -> tuple[ContinuationPoint, float] | None:
        if (taken := super().step(point, length, pin, settled)) is None:
            return None
        before = self.growth(point).sum()
        after = self.growth(taken[0]).sum()
        if before * after < 0 and abs(before - after) > _CORNER:
            # Just past a corner, Newton's method may only hop from side to side in short steps.
            return super().step(point, length, pin, _SETTLED_AT_CORNER)
        return taken

    def growth(self, point: ContinuationPoint) -> Array:
        """How fast the logarithm of each strain changes along the branch."""
        states, _, strains = point.problem.on(self.face)
        return np.asarray(strains @ point.dy[states] / (strains @ point.y[states]))

    def strain_sizes(self, point: ContinuationPoint) -> Array:
        states, _, strains = point.problem.on(self.face)
        return np.asarray(strains @ point.y[states])


def extrapolated(problem: SteadyStateProblem, y: Array, change: Array) -> Array:
    """`y + change`, but what grows or shrinks in proportion goes on so, and stays positive."""
    totals = problem.groups @ y * ~problem.signed
    growth = np.divide(problem.groups @ change, totals, out=np.zeros_like(totals), where=totals > 0)
    # Continuous in `change`, since points are located by varying the length of a step.
    part = (np.abs(growth) / _EXPONENTIAL - 1).clip(0, 1)
    growth = (part * growth).clip(-_MOST_GROWTH, _MOST_GROWTH) @ problem.groups
    return np.asarray(y * np.exp(growth) + change - growth * y)


def _share_length(problem: SteadyStateProblem, y: Array) -> float:
    """The length of a change of one person."""
    whole = float(np.abs(problem.groups[: problem.compartments] @ y).sum())
    # Signed quantities pass through zero together, where no share has a meaning.
    if not whole or problem.any_signed:
        whole += problem.population
    return _SHARE_WEIGHT / whole
