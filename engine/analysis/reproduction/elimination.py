"""When the infected become so few that the infection counts as gone.

The first fall below the level is found on a grid of times, and then on a second grid within that
one step. Only those counted in N are added up: bacteria in a reservoir are not cases.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.algebra.terms import Term, leaf, total
from engine.analysis.reproduction.basic import unchecked_reproduction
from engine.analysis.reproduction.disease_free import susceptible
from engine.errors import ComputationError, EndemicaError, InputError, Place, Problem
from engine.figures.description import Array
from engine.lowering.equations import Lowered, initial_size
from engine.model.infection import infected_people
from engine.progress import Progress
from engine.solvers.solve import solve

_POINTS = 2001
_RETURN_POINTS = 20_001
"""A later wave is brief beside the wait for it."""
_EXTENSIONS = 4
"""Each makes the run 4 times as long."""
_SMALLEST_COUNT = 10
"""A population smaller than this is taken to be in fractions."""
_LEVEL_IN_FRACTIONS = 1e-6
_SETTLED = 1e-4
"""The change in the lowest count, from one quarter of the run to the next, that ends the search."""


class Elimination(NamedTuple):
    time: float | None
    """When the infected first fall below the level, if they do."""
    returns: float | None
    """About when they pass it again, as the solution of an equation can from any remnant."""
    level: float
    times: Array
    infected: Array
    warnings: tuple[Problem, ...]


def usual_level(lowered: Lowered) -> float:
    """One person, or a millionth of a population in fractions; at most half the first infected."""
    compartments = lowered.equations.compartments
    sizes = {name: lowered.inputs[initial_size(name).key[0]][0] for name in compartments}
    population = sum(size for name, size in sizes.items() if compartments[name].counted)
    first = sum(sizes[name] for name in infected_people(compartments.values()))
    level = _LEVEL_IN_FRACTIONS * population if 0 < population < _SMALLEST_COUNT else 1.0
    return float(first / 2 if 0 < first <= level else level)


def elimination(lowered: Lowered, progress: Progress, level: float | None = None) -> Elimination:
    """Runs past the model's end, up to 256 times as long, while the infected are still falling."""
    names = infected_people(lowered.equations.compartments.values())
    if not names:
        raise InputError("elimination needs at least one compartment that is marked as infected.")
    level = usual_level(lowered) if level is None else level
    if not 0 < level < math.inf:
        raise InputError(Problem(Place("option", "below"), "the level must be above zero."))
    wanted = (total(leaf("total", name) for name in names),)
    run = lowered.run
    for extension in range(_EXTENSIONS + 1):
        until = run.start + (run.until - run.start) * 4**extension
        longer = lowered._replace(run=replace(run, until=until))
        grid = np.linspace(run.start, until, _POINTS)
        try:
            solution = solve(
                longer, wanted, grid, progress.part(extension / 5, (extension + 1) / 5)
            )
        except ComputationError:
            # Past its own end a model need not make sense.
            if not extension:
                raise
            break
        y = solution.values[:, 0]
        found = Elimination(None, None, level, grid, y, solution.warnings)
        falls = np.flatnonzero((y[:-1] >= level) & (y[1:] < level))
        if falls.size:
            k = falls[0]
            close = np.linspace(grid[k], grid[k + 1], _POINTS)
            fine = solve(longer, wanted, close, progress.part(1, 1)).values[:, 0]
            back = k + 1 + np.flatnonzero(y[k + 1 :] >= level)
            returns = float(grid[back[0]]) if back.size else None
            returns = returns or _return_after(longer, wanted, level, progress.part(1, 1))
            return found._replace(time=_fall(close, fine, level), returns=returns)
        before, last = (part.min() for part in np.array_split(y, 4)[2:])
        if y.max() < level and last <= before:
            return found._replace(time=run.start)
        if extension and abs(last - before) <= _SETTLED * before:
            break
    return found


def _return_after(
    lowered: Lowered, wanted: tuple[Term], level: float, progress: Progress
) -> float | None:
    """When the infected are next back at the level, if births or waning could let them be."""
    run = lowered.run
    hosts = set(susceptible(lowered))
    flows = lowered.equations.flows
    renewed = any(flow.target in hosts and not hosts & {*flow.sources} for flow in flows)
    try:
        if not (renewed and unchecked_reproduction(lowered, progress).r0 > 1):
            return None
        for extension in range(1, _EXTENSIONS + 1):
            until = run.start + (run.until - run.start) * 4**extension
            grid = np.linspace(run.until, until, _RETURN_POINTS)
            longer = lowered._replace(run=replace(run, until=until))
            y = solve(longer, wanted, grid, progress).values[:, 0]
            if y.max() >= level:
                return float(grid[np.argmax(y >= level)])
    except EndemicaError:
        return None
    return None


def _fall(times: Array, y: Array, level: float) -> float:
    """By linear interpolation, across the first step that ends below the level."""
    k = max(1, int(np.argmax(y < level)) if y.min() < level else len(y) - 1)
    return float(np.interp(level, y[[k, k - 1]], times[[k, k - 1]]))
