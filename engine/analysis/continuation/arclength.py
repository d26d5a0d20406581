"""Pseudo-arclength continuation (Keller 1977; Allgower and Georg 1990, chapter 2).

The m equations G(y, p) = 0 in m unknowns y and a coordinate p have a curve of solutions. Length
along it is measured in a chart C [coordinate, m + 1], which says how much each change matters.
From a point with the unit tangent t = (dy, dp), a step predicts along t and then corrects by
Newton's method on the bordered system

    ⎡ G_y  G_p ⎤ ⎡ δy  ty ⎤   ⎡ −G  0 ⎤
    ⎣    bᵀ    ⎦ ⎣ δp  tp ⎦ = ⎣  0  1 ⎦        [m + 1, m + 1] [m + 1, 2]

The first column is the correction, and the second the new tangent, from one factorisation. The
border b says what the correction leaves alone. With b = Cᵀ C t that is the distance along the old
tangent, and the matrix stays regular at a fold, where G_y is singular.

The step's length follows the distance e from the prediction to the corrected point. As e grows
with the square of the length, the next step is longer by the factor √(tolerance / e).

Equilibria, cycles, and bifurcations over two parameters each give their G and C in a subclass.
"""

import abc
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from engine.analysis.dynamics.steady_state import SteadyStateProblem, solved
from engine.errors import EndemicaError
from engine.figures.description import Array
from engine.progress import Progress

Pin = Literal["arc", "p", "infected"]
"""What a correction leaves alone: the distance along the tangent, p, or the number infected."""

# The new length is aimed a little short of the tolerance, and grows by a limited factor.
_SAFETY = 0.8
_MOST_GROWTH = 3.0
_SHRINKAGE = 2.5
# Where the tangent is this nearly along p, fixing p is as good as fixing length, and cheaper.
_ALONG_P = 0.9
# Where it is this nearly across p and the curve is straight, the steps may be this long.
_ACROSS_P = 1e-3
_STRAIGHT = 1e-4
_LONGEST_WHEN_STRAIGHT = 3.0
# A corner is passed by one step of this many times the shortest.
_CORNER_STEP = 20
# Newton's method gets few iterations from a prediction, since a shorter step is the better cure.
_FIRST_ITERATIONS = 30
_AT_BOUND = 1e-12
# A slope of p that is less than this is rounding.
_LEVEL = 1e-7
# A closed curve has at least this many points, and meets itself to this part of the tolerance.
_SHORTEST_LOOP = 10
_CLOSED = 0.2


class ContinuationPoint(NamedTuple):
    """A solution, with the curve's unit tangent (dy, dp) there."""

    problem: SteadyStateProblem
    """The model at p."""
    y: Array
    p: float
    dy: Array
    dp: float
    length: float = 0.0
    """Of the step that led here, and what that step held fixed."""
    pin: Pin = "arc"

    def turned(self) -> "ContinuationPoint":
        return self._replace(dy=-self.dy, dp=-self.dp)


class Linearisation(NamedTuple):
    residual: Array
    """G [m]"""
    matrix: Array
    """(G_y, G_p) [m, m + 1]"""
    scale: Array
    """What a change to each unknown, and to p, is small against [m + 1]."""


class Curve(abc.ABC):
    bounds = (0.0, 1.0)
    """Of p."""
    weight = 1.0
    """The length of one unit of p."""
    tolerance = 0.03
    """Of the distance from a prediction to the curve."""
    settled = 1e-6
    """The last relative step of Newton's method. The error is about its square."""
    precision = 1e-11
    """To which a point is located within a step, as a part of its length."""
    first_length = 0.5
    shortest = 1e-4
    most_steps = 1500
    iterations = 8
    strain_count = 0
    """How many of the chart's first coordinates are logarithms of strains."""

    @abc.abstractmethod
    def model_at(self, y: Array, p: float) -> SteadyStateProblem:
        """Raises EndemicaError where the model has no meaning."""

    @abc.abstractmethod
    def is_admissible(self, problem: SteadyStateProblem, y: Array) -> bool: ...

    @abc.abstractmethod
    def linearised(
        self, problem: SteadyStateProblem, y: Array, p: float, origin: float
    ) -> Linearisation | None:
        """`origin` is where this correction began. G_p may be taken there."""

    @abc.abstractmethod
    def chart(self, problem: SteadyStateProblem, y: Array) -> Array:
        """C [coordinate, m + 1]. Its last row is that of p."""

    @abc.abstractmethod
    def distance(
        self, point: ContinuationPoint, problem: SteadyStateProblem, y: Array, p: float
    ) -> float:
        """From `point` to (y, p), in the coordinates whose derivative is the chart."""

    def unknowns(self, problem: SteadyStateProblem) -> Array | slice:
        """Which entries of y are solved for."""
        return slice(None)

    def moved(self, problem: SteadyStateProblem, y: Array, step: Array) -> Array:
        return np.asarray(y + step)

    def predicted(self, point: ContinuationPoint, length: float, p: float) -> Array | None:
        return np.asarray(point.y + length * point.dy)

    def accepts(self, start: ContinuationPoint, end: ContinuationPoint) -> bool:
        """Whether a step can have passed over nothing that a shorter one would show."""
        # The tangent is no more exact than Newton's last step.
        level = max(abs(start.dp), abs(end.dp)) < max(self.settled / self.weight, _LEVEL)
        return level or not _hides_folds(start, end)

    def corrected(
        self,
        y: Array,
        p: float,
        pin: Pin,
        along: Array | None = None,
        settled: float | None = None,
    ) -> ContinuationPoint | None:
        """The solution near (y, p). To pin the "arc", `along` is a direction in the chart."""
        try:
            return self._newton(y, p, pin, along, settled or self.settled)
        except EndemicaError:
            return None

    def _newton(
        self, y: Array, p: float, pin: Pin, along: Array | None, settled: float
    ) -> ContinuationPoint | None:
        problem = self.model_at(y, p)
        if not self.is_admissible(problem, y):
            return None
        origin = p
        unknowns = self.unknowns(problem)
        border = self._border(self.chart(problem, y), pin, along)
        right = np.zeros((len(border), 2))
        right[-1, 1] = 1
        change = np.zeros(len(y))
        for _ in range(_FIRST_ITERATIONS if along is None else self.iterations):
            if (linear := self.linearised(problem, y, p, origin)) is None:
                return None
            right[:-1, 0] = -linear.residual
            relative = solved(np.concatenate([linear.matrix, [border]]) * linear.scale, right)
            if relative is None:
                return None
            correction, tangent = relative.T * linear.scale
            change[unknowns] = correction[:-1]
            y = self.moved(problem, y, change)
            if pin != "p":
                p += min(max(float(correction[-1]), -1), 1)
                if not self.bounds[0] <= p <= self.bounds[1]:
                    return None
            problem = self.model_at(y, p)
            if not self.is_admissible(problem, y):
                return None
            if np.abs(relative[:, 0]).max() < settled:
                if not (norm := np.linalg.norm(self.chart(problem, y) @ tangent)):
                    return None
                change[unknowns] = tangent[:-1] / norm
                return ContinuationPoint(problem, y, p, change, float(tangent[-1] / norm), 0, pin)
        return None

    def _border(self, chart: Array, pin: Pin, along: Array | None) -> Array:
        if pin == "arc" and along is not None:
            return np.asarray(along @ chart)
        return np.asarray(chart[-1] if pin == "p" else chart[: self.strain_count].sum(axis=0))

    def heading(self, point: ContinuationPoint) -> Array:
        """C t: the tangent in the chart."""
        tangent = np.concatenate([point.dy[self.unknowns(point.problem)], [point.dp]])
        return np.asarray(self.chart(point.problem, point.y) @ tangent)

    def step(
        self, point: ContinuationPoint, length: float, pin: Pin, settled: float | None = None
    ) -> tuple[ContinuationPoint, float] | None:
        """The next solution, and how far it lies from the prediction."""
        low, high = self.bounds
        p = point.p + length * point.dp
        p = low if p < low + _AT_BOUND else high if p > high - _AT_BOUND else p
        try:
            if (y := self.predicted(point, length, p)) is None:
                return None
            problem = self.model_at(y, p)
        except EndemicaError:
            return None
        along = self.heading(point)
        if (found := self.corrected(y, p, pin, along, settled)) is None:
            return None
        # The new tangent has b · t > 0, which for the other pins need not be onward.
        onward = {"arc": 1, "p": point.dp, "infected": along[: self.strain_count].sum()}[pin]
        found = found.turned() if onward < 0 else found
        return found._replace(length=length), self.distance(found, problem, y, p)

    def follow(self, point: ContinuationPoint, progress: Progress) -> Iterator[ContinuationPoint]:
        """The points after this one: to a bound, round a loop, or as far as can be followed."""
        first = point
        length = self.first_length
        for count in range(self.most_steps):
            progress.check()
            room = (self.bounds[point.dp > 0] - point.p) / point.dp if point.dp else math.inf
            if room <= 0:
                return
            pin: Pin = "p" if room <= length or abs(point.dp) * self.weight > _ALONG_P else "arc"
            length = min(length, room)
            taken = self.step(point, length, pin)
            if taken is None or taken[1] > self.tolerance or not self.accepts(point, taken[0]):
                if length > self.shortest:
                    length /= _SHRINKAGE
                    continue
                if not self.strain_count:
                    return
                # A corner, as min(I, beds) makes, may turn the curve by more than a right angle.
                if (taken := self.step(point, _CORNER_STEP * self.shortest, "infected")) is None:
                    return
            point, error = taken
            yield point
            if count > _SHORTEST_LOOP and self.has_passed(first, point):
                return
            # While the infected are too few to matter, nothing changes but their number.
            straight = abs(point.dp) * self.weight < _ACROSS_P and error < _STRAIGHT
            growth = min(_MOST_GROWTH, _SAFETY * math.sqrt(self.tolerance / (error + _AT_BOUND)))
            length = min(_LONGEST_WHEN_STRAIGHT if straight else 1.0, point.length * growth)

    def has_passed(self, first: ContinuationPoint, point: ContinuationPoint) -> bool:
        """Whether the step to `point` went through `first`, which closes a loop."""
        gap = self.distance(first, point.problem, point.y, point.p)
        if gap > point.length + self.tolerance or self.heading(first) @ self.heading(point) <= 0:
            return False
        if (back := self.step(point.turned(), gap, "arc")) is None:
            return False
        return (
            self.distance(first, back[0].problem, back[0].y, back[0].p) < _CLOSED * self.tolerance
        )

    def within(
        self, start: ContinuationPoint, end: ContinuationPoint
    ) -> Callable[[float], ContinuationPoint]:
        """From a length along the step between two successive points to the solution there."""
        seen = {0.0: start._replace(length=0.0), end.length: end}

        def at(length: float) -> ContinuationPoint:
            if length not in seen:
                taken = self.step(start, length, end.pin, self.settled_within)
                seen[length] = (taken[0] if taken else end)._replace(length=length, pin=end.pin)
            return seen[length]

        return at

    @property
    def settled_within(self) -> float:
        """As `settled`, for points that are located rather than passed."""
        return self.settled

    def locate(
        self,
        start: ContinuationPoint,
        end: ContinuationPoint,
        test: Callable[[ContinuationPoint], float],
    ) -> ContinuationPoint:
        """Where `test` changes sign between two successive points."""
        at = self.within(start, end)
        return at(zero_of(lambda length: test(at(length)), 0, end.length, self.precision))

    def crossings(self, points: list[ContinuationPoint], p: float) -> Iterator[ContinuationPoint]:
        """Every solution at this p along successive points, two beside a fold included."""
        for start, end in itertools.pairwise(points):
            if max(abs(start.p - p), abs(end.p - p)) < _AT_BOUND:
                continue
            if (start.p - p) * (end.p - p) <= 0:
                yield self.locate(start, end, lambda point: point.p - p)
            elif start.dp * end.dp < 0 and start.dp * (p - start.p) > 0:
                yield from self._about_fold(start, end, p)

    def _about_fold(
        self, start: ContinuationPoint, end: ContinuationPoint, p: float
    ) -> Iterator[ContinuationPoint]:
        at = self.within(start, end)
        fold = zero_of(lambda length: at(length).dp, 0, end.length, self.precision)
        if (at(fold).p - p) * (start.p - p) < 0:
            for low, high in ((0, fold), (fold, end.length)):
                yield at(zero_of(lambda length: at(length).p - p, low, high, self.precision))


def zero_of(function: Callable[[float], float], low: float, high: float, precision: float) -> float:
    """By Brent's method, to within `precision` times `high`."""
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=precision * high, disp=False))


def _hides_folds(start: ContinuationPoint, end: ContinuationPoint) -> bool:
    """Whether the cubic p(s) through both ends turns back and forth between them.

    With the slopes a and b at the ends and the mean slope m, its slope midway is 3m/2 − (a + b)/4.
    """
    a, b = start.dp, end.dp
    if a * b <= 0:
        return False
    mean = (end.p - start.p) / end.length
    return bool((1.5 * mean - (a + b) / 4) * a < 0)
