"""Looking for every equilibrium on one mesh.

With every infection flow scaled by k = exp(p), the equilibria of a strain lie on a curve that
leaves the disease-free state at k = 1 / R0, along the leading eigenvector of V⁻¹ F. The model's
own are where it crosses p = 0, so following it finds pairs however close they are. Newton's
method from scattered starts finds the rest, and their curves are followed in turn.

A step along a curve could pass over a narrow feature of the incidence. So the net growth of the
infected at k = 1 is also taken at closely spaced states between the points, and Newton's method
is started wherever it changes sign.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.algebra.graph import all_values
from engine.algebra.terms import TIME, leaf, total
from engine.analysis.continuation.arclength import ContinuationPoint
from engine.analysis.continuation.equilibrium_curve import EquilibriumCurve
from engine.analysis.dynamics.steady_state import TRACE, Face, SteadyStateProblem, solved
from engine.analysis.dynamics.vector_field import VectorField
from engine.analysis.equilibria.eigenvalues import neutral_directions
from engine.analysis.equilibria.faces import faces
from engine.analysis.equilibria.variants import TRANSMISSION, with_transmission
from engine.analysis.reproduction.disease_free import check_infection, cured, disease_free
from engine.analysis.reproduction.next_generation import linearise
from engine.errors import EndemicaError
from engine.figures.description import Array
from engine.lowering.equations import Lowered
from engine.progress import Progress

FEWEST = 1e-13
"""The smallest infected share of the people that is looked at."""
# A curve ends when its hosts are more or fewer than the model's by this factor.
_HOST_RANGE = 1e9
# The bound on |p|: a factor of 10³⁴ on transmission.
_WIDEST = 80.0
# Only the crossings of p = 0 need be exact, so curves are followed in long, rough steps.
_FINENESS = 0.5
_SETTLED = 1e-3
# Past this p, a curve whose infected grow this slowly against k is saturated, and cannot return.
_SATURATING_P = 2.0
_SATURATED_GROWTH = 0.1
# The spacing of the samples between a curve's points, in its length: 0.2% of the infected.
_SAMPLE_SPACING = 1e-3
_MOST_SAMPLED_STATES = 60
_MOST_SIGN_CHANGES = 20
_POLISHING_STEPS = 6
_INVADING_SHARES = (1e-3, 0.03, 0.3, 1.0)
# Where p changes at least this fast along a curve, no fold is near.
_STEEP = 0.2


class Found(NamedTuple):
    y: Array
    face: Face
    neutral: int
    """The dimension of the continuum that it lies on."""


class Search:
    """Of a model whose rates don't change with time. Call under `np.errstate(all="ignore")`."""

    def __init__(self, lowered: Lowered, elements: int, progress: Progress) -> None:
        self._lowered = lowered
        self._progress = progress
        self._factor = lowered.inputs.get(TRANSMISSION, [1.0])[0]
        scaled = with_transmission(lowered, self._factor)
        self.problem = SteadyStateProblem(VectorField(scaled, elements, "dynamics"))
        self.faces, self.all_hosts, self.all_strains = faces(self.problem)
        self.found: list[Found] = []
        self.curves: list[tuple[EquilibriumCurve, list[ContinuationPoint]]] = []
        """Their p is the logarithm of the factor on transmission."""
        self.healthy: dict[str, float] | None = None
        """The disease-free state of R0, with those who only accumulate."""
        self.unfinished = False
        """Whether some curve used up its steps."""

    def run(self, starts: int, only_mixed: bool = False) -> list[Found]:
        """`starts` for each face, or with `only_mixed` for those that no curve has entered."""
        self._add_disease_free()
        for face in self.faces:
            if not self.problem.on(face).conservation.possible:
                continue
            entered = False
            for base in [f for f in self.found if len(face.strains) == 1 and not f.face.strains]:
                if all(np.array(face.present) >= base.face.present):
                    entered |= self._leave(base.y, face)
            known = any(found.face == face for found in self.found) or (
                self.found and self.problem.conserving
            )
            if only_mixed and (entered or (not face.strains and known)):
                continue
            for y in self._starts(face, starts * max(len(face.strains), 1)):
                self._progress.check()
                if self.add(self.problem.solve(y, face), face) and face.strains:
                    self._pass_through(self.found[-1])
            self._look_beside_lesser_faces(face)
        if not only_mixed and self.problem.field.size <= _MOST_SAMPLED_STATES:
            for curve, points in self.curves:
                for y in itertools.islice(self._sign_changes(curve, points), _MOST_SIGN_CHANGES):
                    self.add(self.problem.solve(y, curve.face, 2 * _POLISHING_STEPS), curve.face)
        return self.found

    def _look_beside_lesser_faces(self, face: Face) -> None:
        """For what may be present or not: vectors, a predator, an immune response, a habit.

        Newton's method is apt to lose it. So it is added to an equilibrium that lacks it, and its
        equations are divided by its size as a strain's are.
        """
        problem = self.problem
        present = np.array(face.present)
        for lesser in list(self.found):
            added = present & ~np.array(lesser.face.present)
            within = np.all(present >= lesser.face.present)
            if not (within and added.any()) or (added & problem.infected).any():
                continue
            deflated = face._replace(strains=(*face.strains, tuple(np.flatnonzero(added).tolist())))
            for share in _INVADING_SHARES:
                if any(found.face == face for found in self.found):
                    return
                y = lesser.y + problem.spread(share * problem.population * added)
                if self.add(problem.solve(y, deflated), face) and face.strains:
                    self._pass_through(self.found[-1])

    def _add_disease_free(self) -> None:
        problem = self.problem
        try:
            check_infection(self._lowered)
            field = VectorField(cured(problem.field.lowered), problem.field.elements)
            settled = disease_free(field, self._progress)
        except EndemicaError:
            return
        if settled.earlier is not None:
            return
        totals = field.membership @ settled.state
        filled = np.zeros(len(problem.groups), bool)
        filled[: len(totals)] = totals > 0.1 * FEWEST * totals.max()
        filled = (filled | problem.signed) & problem.whole.present
        # With many separate populations the list of faces is cut short, and may lack this one.
        fitting = (f for f in self.faces if not f.strains and all(f.present >= filled))
        face = next(fitting, Face(tuple(filled.tolist())))
        y = settled.state * problem.live[: field.size]
        if problem.field.size > field.size:
            y = problem.shaped(totals, face)
        if not (problem.is_steady(y) and neutral_directions(problem, y)):
            polished = problem.solve(y, face)
            y = y if polished is None else polished
        if problem.is_steady(y) and self.add(y, face):
            self.healthy = field.totals(settled.state)
            problem.population = max(problem.population, float(totals.sum()))

    def add(self, y: Array | None, face: Face) -> bool:
        """Whether the equilibrium `y` is a new one."""
        if y is None:
            return False
        problem = self.problem
        totals = problem.groups @ y
        whole = max(np.abs(totals).sum(), 1e-3 * problem.population)
        if any(totals[list(strain)].sum() < FEWEST * whole for strain in face.strains):
            return False
        if any(is_same(problem, y, old.y) for old in self.found):
            return False
        partly_extinct = y.any() and not (problem.hosts @ np.abs(totals)).all()
        if partly_extinct and np.abs(problem.jacobian(y)).max() > 1 / math.sqrt(TRACE):
            # Vectors outlast their hosts, and the bites on each host have no limit.
            return False
        if not y.any() and any(old.neutral and not old.face.strains for old in self.found):
            # The empty state is only the end of that continuum.
            return False
        # Where nobody is left, I / N has no derivative, and its nullity means nothing.
        neutral = neutral_directions(problem, y) if y.any() or problem.any_signed else 0
        if neutral and any(old.neutral and old.face.strains == face.strains for old in self.found):
            return False
        self.found.append(Found(y, face, neutral))
        return True

    def _starts(self, face: Face, count: int) -> Iterator[Array]:
        """Log-uniform sizes; every other start mixes the equilibria of lesser faces."""
        problem = self.problem
        random = np.random.default_rng(1)
        people = problem.groups[: problem.compartments]
        signed = problem.signed[: problem.compartments]
        below = [people @ f.y for f in self.found if all(np.array(face.present) >= f.face.present)]
        for number in range(count if any(face.present) else 1):
            totals = 10 ** random.uniform(-1.5, 0, len(people)) * 10 ** random.uniform(-1, 0.5)
            for strain in face.strains:
                totals[list(strain)] *= 10 ** random.uniform(-4 if number % 3 else -1, 0)
            totals *= problem.population
            if below and face.strains and number % 2:
                mixed = random.dirichlet(np.ones(len(below)) / 2) @ np.array(below)
                totals = np.where(mixed > 0, mixed, 0.1 * totals)
            elif not face.strains and number % 4 in (1, 2):
                totals *= 10 ** random.uniform(-3, 3)
            if signed.any():
                totals[signed] *= (-1) ** number * random.choice([1, 1, -1], signed.sum())
            yield problem.shaped(totals, face)

    def _curve(self, face: Face) -> EquilibriumCurve:
        @functools.lru_cache(maxsize=4)
        def at(p: float) -> SteadyStateProblem:
            return self.problem.with_input(TRANSMISSION, self._factor * math.exp(p))

        return EquilibriumCurve(at, face, (-_WIDEST, _WIDEST), 1.0, _FINENESS, _SETTLED)

    def _leave(self, base: Array, face: Face) -> bool:
        """Follow the curve that leaves a disease-free state. False if there is none."""
        problem = self.problem
        field = problem.field
        few = FEWEST * (np.abs(base).sum() or problem.population)
        states = problem.on(face).states
        y = base + problem.spread(few * (np.array(face.present) & (problem.groups @ base == 0)))
        p = 0.0
        if len(problem.groups) > problem.compartments:
            # F and V know nothing of delay lines, so Newton's method has to find p.
            y = problem.shaped(problem.groups[: problem.compartments] @ y, face)
        else:
            inside = np.ix_(states[field.infected], states[field.infected])
            f, v = linearise(field, problem.defined(y))
            if (matrix := solved(v[inside], f[inside])) is None:
                return False
            values, vectors = np.linalg.eig(matrix)
            if not values.real.max() > math.exp(-_WIDEST):
                return False
            shape = vectors[:, values.real.argmax()].real
            y[states & field.infected] = few * shape / shape.sum()
            p = -math.log(values.real.max())
        curve = self._curve(face)
        if (first := curve.corrected(y, p, "infected")) is None:
            return False
        self._follow(curve, first)
        return True

    def _pass_through(self, found: Found) -> None:
        curve = self._curve(found.face)
        if not found.neutral and (first := curve.corrected(found.y, 0.0, "p")):
            self._follow(curve, first)
            self._follow(curve, first.turned())

    def _follow(self, curve: EquilibriumCurve, first: ContinuationPoint) -> None:
        points = [first]
        for point in curve.follow(first, self._progress):
            points.append(point)
            if self._has_ended(curve, point):
                break
        self.unfinished |= len(points) > curve.most_steps / 2
        self.curves.append((curve, points))
        for start, end in itertools.pairwise(points):
            if not self._add_between(curve, start, end):
                self._add_crossings(curve, start, end)

    def _add_between(
        self, curve: EquilibriumCurve, start: ContinuationPoint, end: ContinuationPoint
    ) -> bool:
        """Newton's method from a step that plainly crosses p = 0. False if it does not serve."""
        if (
            start.p * end.p >= 0
            or min(abs(start.dp), abs(end.dp)) < _STEEP
            or start.dp * end.dp < 0
        ):
            return False
        guess = start.y + (end.y - start.y) * start.p / (start.p - end.p)
        y = self.problem.solve(guess, curve.face, _POLISHING_STEPS)
        if (
            y is None
            or max(curve.distance(at, self.problem, y, 0) for at in (start, end)) > end.length
        ):
            return False
        self.add(y, curve.face)
        return True

    def _add_crossings(
        self, curve: EquilibriumCurve, start: ContinuationPoint, end: ContinuationPoint
    ) -> None:
        for point in curve.crossings([start, end], 0.0):
            polished = self.problem.solve(point.y, curve.face, _POLISHING_STEPS)
            # Beside a fold or at R0 = 1, Newton's step can't settle below its own rounding.
            if polished is None and abs(point.p) < 1e-10 and self.problem.is_steady(point.y):
                polished = point.y
            self.add(polished, curve.face)

    def _has_ended(self, curve: EquilibriumCurve, point: ContinuationPoint) -> bool:
        population = self.problem.population
        whole = np.abs(point.y).sum()
        growth = curve.growth(point)
        if point.p > _SATURATING_P and np.abs(growth).max() < _SATURATED_GROWTH * point.dp:
            return True
        few = curve.strain_sizes(point) < FEWEST * max(whole, population)
        if (few & (growth < 0)).any():
            return True
        return bool(whole > _HOST_RANGE * population or whole < population / _HOST_RANGE)

    def _sign_changes(
        self, curve: EquilibriumCurve, points: list[ContinuationPoint]
    ) -> Iterator[Array]:
        """States near the curve at which the infected neither grow nor fall, at k = 1."""
        field = self.problem.field
        lengths = np.cumsum([0.0, *(point.length for point in points[1:])])
        samples = np.arange(0, lengths[-1], _SAMPLE_SPACING)
        # [state, sample]. What keeps its sign is interpolated in its logarithm.
        states = np.array(
            [
                np.exp(np.interp(samples, lengths, np.log(sizes)))
                if sizes.min() > 0
                else np.interp(samples, lengths, sizes)
                for sizes in np.array([point.y for point in points]).T
            ]
        )
        known = {leaf("state", k): sizes for k, sizes in enumerate(states)} | {TIME: field.t}
        cases = np.flatnonzero(field.cases & self.problem.on(curve.face).states)
        growth = total(field.system.derivatives[k] for k in cases)
        signs = np.sign(all_values([growth], field.grid.inputs, known)[growth] + 0 * samples)
        yield from states.T[:-1][signs[:-1] * signs[1:] < 0]

    def least_factor(self) -> float:
        """The factor on transmission below which no curve has an endemic equilibrium."""
        least = 0.0
        for curve, points in self.curves:
            for start, end in itertools.pairwise(points):
                turns = start.dp < 0 < end.dp
                lowest = curve.locate(start, end, lambda point: point.dp) if turns else end
                least = min(least, start.p, lowest.p)
        return math.exp(least)


def is_same(problem: SteadyStateProblem, y: Array, other: Array, tolerance: float = 1e-6) -> bool:
    a = problem.groups @ y
    b = problem.groups @ other
    slack = problem.population * np.where(problem.signed, tolerance, 0.01 * FEWEST)
    return bool(np.all(np.abs(a - b) <= tolerance * np.maximum(np.abs(a), np.abs(b)) + slack))
