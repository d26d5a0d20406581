"""The roots that decide whether an equilibrium is stable, on one mesh.

They are the eigenvalues of the Jacobian J [state, state], on the changes that keep conserved
totals. With ages and lags on a mesh, they converge to the rightmost roots of the characteristic
equation as it is refined (compare Breda, Maset and Vermiglio 2005).

With held values, a small change w follows w′ = A w + Σ Bₕ wₕ, where wₕ is w as it was when the
hold h was last renewed and A = J − Σ Bₕ. Between renewals (w, w₁, w₂, ...) is carried by the
exponential of

    ⎡ A  B₁  B₂ ⎤
    ⎢ 0  0   0  ⎥
    ⎣ 0  0   0  ⎦

The product of these over a span at whose ends all holds are renewed has the multipliers μ, and
the roots are log(μ) / span.
"""

import itertools
import math
from fractions import Fraction

import numpy as np

from engine.algebra.graph import numbers, ordered
from engine.algebra.terms import Needs
from engine.analysis.dynamics.steady_state import Face, SteadyStateProblem
from engine.analysis.dynamics.vector_field import VectorField
from engine.analysis.equilibria.variants import hold_times, holding, terms_of
from engine.analysis.reproduction.seasonal import carrying_infection
from engine.errors import ComputationError
from engine.figures.description import Array

_MOST_HOLDS = 2000
# Against the largest eigenvalue or singular value of a matrix.
_ROUNDING = 1e-13
_TINY = 1e-300
# A continuum is confirmed by a relative step of this size, corrected so many times.
_STEP_ALONG = 1e-2
_CORRECTIONS = 6
# An element of a mesh carries a wave undamped up to about this many radians.
_RADIANS_AN_ELEMENT = 3


def neutral_directions(problem: SteadyStateProblem, y: Array) -> int:
    """The dimension of the continuum of equilibria through `y`: 0 if it stands alone.

    That is the nullity of Newton's matrix, leaving out infection that is absent. The matrix is
    singular exactly at a fold too, so a step is taken in its null space to see if more lie there.
    """
    present = np.array(problem.whole.present) & (~problem.infected | (problem.groups @ y != 0))
    face = Face(tuple(present.tolist()))
    states, conservation, _ = problem.on(face)
    matrix = problem.jacobian(y, states)
    matrix[conservation.pivots] = conservation.matrix
    if not (matrix.size and np.isfinite(matrix).all()):
        return 0
    totals = problem.groups @ np.abs(y)
    own_size = (totals > 0) & ~problem.signed
    sizes = (np.where(own_size, totals, problem.population) @ problem.groups)[states]
    matrix *= sizes
    rows = np.abs(matrix).max(axis=1)
    rows[rows == 0] = 1
    matrix /= rows[:, None]
    rank = int((np.linalg.svd(matrix, compute_uv=False) >= _ROUNDING).sum())
    if rank == len(matrix):
        return 0
    left, values, right = np.linalg.svd(matrix)
    other = y.copy()
    other[states] += _STEP_ALONG * sizes * right[-1]
    for _ in range(_CORRECTIONS):
        residual = problem.residual(other, face) / rows
        other[states] -= sizes * (residual @ left[:, :rank] / values[:rank] @ right[:rank])
    return len(matrix) - rank if problem.is_steady(other) else 0


def roots_at(problem: SteadyStateProblem, y: Array, neutral: int = 0) -> Array:
    """Rightmost first, without the zeros of conserved totals and of `neutral` directions."""
    jacobian = problem.jacobian(y)
    if not np.isfinite(jacobian).all():
        # As for I^p with p < 1, where the first cases grow faster than any exponential.
        return np.array([complex(math.inf)])
    if hold_times(problem.field.lowered.equations):
        roots = _held_roots(problem, y, jacobian)
    else:
        roots = np.linalg.eigvals(problem.reduced(jacobian, problem.whole)).astype(complex)
    return rightmost_first(roots[np.argsort(np.abs(roots))[neutral:]])


def rightmost_first(roots: Array) -> Array:
    return np.asarray(roots[np.lexsort((-roots.imag, -roots.real))])


def rounding(roots: Array) -> float:
    """A real part smaller than this has no sign."""
    return _ROUNDING * float(np.abs(roots[np.isfinite(roots)]).max(initial=0)) + _TINY


def eigenvector(problem: SteadyStateProblem, y: Array, root: complex) -> Array:
    """The change [state] that goes with the eigenvalue nearest to `root`."""
    values, vectors = np.linalg.eig(problem.reduced(problem.jacobian(y), problem.whole))
    return problem.completed(vectors[:, np.abs(values - root).argmin()], problem.whole)


def _schedule(field: VectorField) -> list[Array]:
    """For each hold, its times from the start, over a span at whose ends all are renewed."""
    lowered = field.lowered
    holds = hold_times(lowered.equations)
    values = [numbers(h.args if h.op == "list" else [h], lowered.inputs) for h in holds]
    if holds[0].op == "list" and len(holds) == 1:
        times = np.unique(np.maximum([lowered.run.start, *values[0]], lowered.run.start))
        if len(times) > 1:
            return [times - lowered.run.start]
    elif all(hold.op != "list" for hold in holds) and min(v[0] for v in values) > 0:
        first = values[0][0]
        ratios = [v[0] / first for v in values]
        near = [Fraction(ratio).limit_denominator(_MOST_HOLDS) for ratio in ratios]
        span = math.lcm(*(ratio.numerator for ratio in near))
        if np.allclose(ratios, np.array(near, float), 1e-9, 0) and span <= _MOST_HOLDS * min(near):
            return [np.linspace(0, span * first, int(span / ratio) + 1) for ratio in near]
    raise ComputationError("the hold times never repeat together, so stability is not defined.")


def held_growth_rate(problem: SteadyStateProblem, y: Array) -> float:
    """Of a few infected at the disease-free state `y`, from hold to hold."""
    carried, logarithm, span = _over_holds(problem, y, problem.jacobian(y))
    carrying = carrying_infection(problem.field)[problem.live]
    with np.errstate(divide="ignore"):
        largest = np.abs(np.linalg.eigvals(carried[np.ix_(carrying, carrying)])).max()
        return float((np.log(largest) + logarithm) / span)


def _held_roots(problem: SteadyStateProblem, y: Array, jacobian: Array) -> Array:
    carried, logarithm, span = _over_holds(problem, y, jacobian)
    if math.isinf(logarithm):
        return np.array([complex(math.inf)])
    multipliers = np.linalg.eigvals(problem.reduced(carried, problem.whole))
    floor = max(_ROUNDING * np.abs(multipliers).max(initial=0), _TINY)
    multipliers = np.where(np.abs(multipliers) > floor, multipliers, floor).astype(complex)
    roots: Array = (np.log(multipliers) + logarithm) / span
    return roots


def _over_holds(
    problem: SteadyStateProblem, y: Array, jacobian: Array
) -> tuple[Array, float, float]:
    """The map of a small change over one span, as a matrix and the logarithm of its scale."""
    from scipy.linalg import expm

    field = problem.field
    size = len(jacobian)
    schedule = _schedule(field)
    held_parts = []
    for times in hold_times(field.lowered.equations):
        equations = holding(field.lowered.equations, times)
        constant = field.lowered._replace(equations=equations, inputs=field.grid.inputs)
        without = problem.with_field(VectorField(constant, field.elements, field.purpose))
        held_parts.append(jacobian - without.jacobian(y))
    copies = 1 + len(held_parts)
    generator = np.zeros((size * copies, size * copies))
    generator[:size] = np.hstack([jacobian - sum(held_parts), *held_parts])
    span = schedule[0][-1]
    moments = np.unique(np.round(np.concatenate(schedule) / span, 12)) * span
    carried = np.tile(np.eye(size), (copies, 1))
    # The product is kept near 1, and its logarithm apart, lest it overflow.
    logarithm = 0.0
    for now, later in itertools.pairwise(moments):
        for copy, renewals in enumerate(schedule, 1):
            if np.abs(renewals - now).min() < 1e-11 * span:
                carried[copy * size : (copy + 1) * size] = carried[:size]
        carried = expm(generator * (later - now)) @ carried
        largest = np.abs(carried).max()
        if not np.isfinite(largest):
            return np.eye(size), math.inf, span
        carried /= largest
        logarithm += math.log(largest)
    return carried[:size], logarithm, span


def elements_for_delays(problem: SteadyStateProblem, y: Array) -> float:
    """How many elements let the model's own oscillation pass undamped through its longest delay.

    Coarser meshes could agree with each other, and both hide a root at that frequency. The
    frequency is that of the model with each group's ages lumped into one state.
    """
    lowered = problem.field.lowered
    compartments = lowered.equations.compartments.values()
    delays = [t.args[1] for t in ordered(terms_of(lowered.equations)) if t.op == "lag"]
    delays += [c.fixed_length for c in compartments if c.fixed_length is not None]
    lengths = numbers([d for d in delays if not d.needs & ~Needs.INPUT], lowered.inputs)
    jacobian = problem.jacobian(y)
    if not lengths or not np.isfinite(jacobian).all():
        return 0.0
    totals = problem.groups @ y
    sums = problem.groups[totals != 0][:, problem.live]
    shapes = sums * y[problem.live] / totals[totals != 0, None]
    frequency = float(np.abs(np.linalg.eigvals(sums @ jacobian @ shapes.T).imag).max(initial=0))
    return frequency * max(lengths) / _RADIANS_AN_ELEMENT
