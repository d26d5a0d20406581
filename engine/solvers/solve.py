"""A lowered model solved to its tolerance, with whatever that takes: finer ages, more cohorts.

The mesh of ages is doubled until Richardson's estimate of its error, from the last two meshes, is
within `age_tolerance`. A condition that chatters is solved again as a steep ramp, which gives the
sliding solution (Filippov 1988).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine import limits
from engine.algebra.terms import Term, leaf
from engine.errors import ComputationError, Place, Problem
from engine.figures.description import Array
from engine.lowering.discretise import Discretised, discretise
from engine.lowering.equations import Equations, Lowered, initial_size
from engine.lowering.plan import Resolution
from engine.lowering.system import CROWDED
from engine.model.infection import infected_people
from engine.progress import Progress
from engine.solvers.diagnosis import diagnose, event_at_fault, moment
from engine.solvers.driver import Accuracy, Method, drive, prepared
from engine.solvers.loop import workspace as loop
from engine.solvers.loop.evaluation import MOST_TROUGH_STEPS
from engine.solvers.loop.workspace import Workspace
from engine.solvers.program import Program, compile_program

MOST_ELEMENTS = 64
"""In a mesh of ages."""
_MOST_COHORTS = 64
"""Batches of arrivals that age exactly, each in states of its own. Later ones join the mesh."""
_MOST_DELAYED_COHORTS = 1024
"""As many in a fixed stay, which has no mesh to join."""
_SMALLEST_RANGE = 1e-3
"""Of the smallest compartment at the start. A total that stays under it has no digits to lose."""
_LEAST_RIPPLE, _MOST_AGE_ERROR = 1e-4, 1e-2
"""A mesh of ages ripples about zero by thrice its error, within these shares of a peak."""
# As fractions of the run. In a long one the first outbreak is over very early.
_CHECKS = np.r_[np.geomspace(1e-5, 0.05, 150), np.arange(21, 401) / 401]


class Peak(NamedTuple):
    height: float
    time: float


class Solution(NamedTuple):
    values: Array
    """[time, wanted term]"""
    peaks: dict[str, Peak]
    """Of each compartment, between the output times too. The key "" is all the infected."""
    extremes: Array
    """[tracked term, (peak, its time, the last time it fell below zero or NaN)]"""
    firings: list[tuple[float, str]]
    warnings: tuple[Problem, ...]
    steps: int
    stiff: bool
    noise: float
    """The size below which a number of people can't be told from zero."""
    age_error: float | None = None
    """An estimate of the error that the mesh of ages left in the totals, against their ranges."""


class Integration(NamedTuple):
    program: Program
    workspace: Workspace
    ramped: Problem | None


def accuracy_for(lowered: Lowered, method: Method = "automatic") -> Accuracy:
    sizes = (
        lowered.inputs[initial_size(name).key[0]][0] for name in lowered.equations.compartments
    )
    smallest = min((size for size in sizes if size > 0), default=1.0)
    infected = [
        name for name, compartment in lowered.equations.compartments.items() if compartment.infected
    ]
    cases = tuple(infected_people(lowered.equations.compartments.values()))
    return Accuracy(smallest, connected_parts(lowered.equations, infected), method, cases)


def connected_parts(equations: Equations, names: Sequence[str]) -> dict[str, int]:
    """A number for each of these compartments, shared by those that flows among them join."""
    parts = {name: number for number, name in enumerate(names)}
    for flow in equations.flows:
        if flow.target in parts:
            joined = {parts[name] for name in (*flow.sources, flow.target) if name in parts}
            if len(joined) > 1:
                least = min(joined)
                parts = {name: least if part in joined else part for name, part in parts.items()}
    return parts


def run_once(
    lowered: Lowered, grid: Discretised, times: Array, accuracy: Accuracy, progress: Progress
) -> Integration:
    """Raises ComputationError."""
    ramped = first_failure = None
    for ramps in (False, True):
        program = compile_program(grid.system, accuracy.cases, ramps, accuracy.tracked)
        w = prepared(program, grid.inputs, lowered.run, times, accuracy)
        w, status = drive(program, w, progress)
        if status == loop.DONE:
            return Integration(program, w, ramped)
        failure = diagnose(lowered.equations, program, grid.inputs, w, status)
        # A held mode can also carry a formula past the end of its domain: if(x > 0, sqrt(x), 0).
        curable = status in (loop.CHATTERING, loop.STUCK) and not event_at_fault(program, w, status)
        if not (curable and program.modes):
            break
        first_failure = first_failure or failure
        if status == loop.CHATTERING:
            ramped = Problem(
                Place(),
                f"from {moment(w.scalars[0]['t'])} a condition holds the model at its threshold, "
                "switching on and off without end. The curves show the balance of the two sides.",
            )
    raise ComputationError(failure if ramped or first_failure is None else first_failure)


def age_tolerance(rtol: float) -> float:
    """The error that a mesh of ages may leave in a total, against its range."""
    return math.sqrt(rtol) / 10


def solve(
    lowered: Lowered,
    wanted: tuple[Term, ...],
    times: Sequence[float] | Array,
    progress: Progress,
    method: Method = "automatic",
    tracked: int = 0,
) -> Solution:
    """The wanted terms at rising `times`, and the extremes of the first `tracked` of them.

    Raises InputError, ComputationError or Cancelled.
    """
    times = np.asarray(times, float)
    accuracy = accuracy_for(lowered, method)._replace(tracked=tracked)
    resolution = Resolution()
    if not any(shape.elements for shape in discretise(lowered, wanted).plan.shapes):
        run, _ = with_enough_cohorts(lowered, wanted, times, accuracy, resolution, progress)
        return _solution(lowered, run, run.workspace.outputs, progress)
    # The comparison has times of its own, so that the answer doesn't depend on the output grid.
    checks = lowered.run.start + (lowered.run.until - lowered.run.start) * _CHECKS
    every, rows = np.unique(np.concatenate([times, checks]), return_inverse=True)
    totals = tuple(leaf("total", name) for name in lowered.equations.compartments)
    coarser = None
    error = math.inf
    while True:
        run, resolution = with_enough_cohorts(
            lowered, (*wanted, *totals), every, accuracy, resolution, progress
        )
        outputs = run.workspace.outputs
        peaks = run.workspace.extremes[: len(totals), loop.PEAK]
        finer = np.vstack([outputs[rows[len(times) :], len(wanted) :], peaks])
        if coarser is not None:
            ranges = np.abs(finer).max(axis=0)
            ranges = np.maximum(ranges, _SMALLEST_RANGE * accuracy.smallest_size)
            # At second order, the least that the mesh has, a third of the change is left.
            error = float((np.abs(finer - coarser) / ranges).max()) / 3
        full = resolution.elements >= MOST_ELEMENTS or 2 * len(run.workspace.y) > limits.EQUATIONS
        if error <= age_tolerance(lowered.run.rtol) or full:
            break
        coarser = finer
        resolution = resolution._replace(elements=2 * resolution.elements)
    solution = _solution(lowered, run, outputs[rows[: len(times)], : len(wanted)], progress, error)
    if error <= 10 * age_tolerance(lowered.run.rtol):
        return solution
    amount = f"by up to {error:.1g} of their range" if error < math.inf else "by an unknown amount"
    cause = f"the ages are resolved as finely as they can be, and the curves may be off {amount}."
    return solution._replace(warnings=(*solution.warnings, Problem(Place(), cause)))


def with_enough_cohorts(
    lowered: Lowered,
    wanted: tuple[Term, ...],
    times: Array,
    accuracy: Accuracy,
    resolution: Resolution,
    progress: Progress,
) -> tuple[Integration, Resolution]:
    while True:
        grid = discretise(lowered, wanted, resolution)
        run = run_once(lowered, grid, times, accuracy, progress)
        if not run.workspace.env[run.program.environment.leaves[CROWDED][1]]:
            return run, resolution
        # A mesh can take the pulses that are left over; a delay equation can't.
        exact = any(shape.pulsed and shape.delayed for shape in grid.plan.shapes)
        if not exact and resolution.cohorts >= _MOST_COHORTS:
            return run, resolution
        if resolution.cohorts >= _MOST_DELAYED_COHORTS:
            raise ComputationError(
                f"events send more than {_MOST_DELAYED_COHORTS:,} batches of people into a fixed "
                "stay before the first has left. Use a flow instead."
            )
        resolution = resolution._replace(cohorts=4 * resolution.cohorts)


def _solution(
    lowered: Lowered,
    run: Integration,
    values: Array,
    progress: Progress,
    age_error: float | None = None,
) -> Solution:
    w = run.workspace
    system = run.program.system
    s = w.scalars[0]
    records = dict(zip((*system.totals, ""), w.extremes.tolist(), strict=False))
    fired = zip(w.fired_times[: s["fired"]].tolist(), w.fired_actions.tolist(), strict=False)
    firings = [(time, system.actions[action].event) for time, action in fired]
    ripple = 0.0 if age_error is None else max(_LEAST_RIPPLE, 3 * min(age_error, _MOST_AGE_ERROR))
    warnings = [
        _negative(
            lowered, name, record[loop.NEGATIVE_SINCE], record[loop.LOWEST], firings, progress
        )
        for name, record in records.items()
        if name and record[loop.WENT_NEGATIVE] and record[loop.LOWEST] < -ripple * record[loop.PEAK]
        if not lowered.equations.compartments[name].signed
    ]
    if s["trough_steps"] >= MOST_TROUGH_STEPS:
        cause = (
            f"in one trough the infected could not be followed below {s['noise']:.1g}, so any "
            "later wave may come at the wrong time."
        )
        warnings.append(Problem(Place(), cause))
    return Solution(
        values,
        {name: Peak(record[loop.PEAK], record[loop.PEAK_TIME]) for name, record in records.items()},
        w.extremes[len(records) : run.program.tracked, : loop.LAST_FALL + 1],
        firings,
        (*warnings, *filter(None, [run.ramped])),
        int(s["steps"]),
        bool(s["implicit_steps"]),
        float(s["noise"]),
        age_error,
    )


def _negative(
    lowered: Lowered,
    name: str,
    time: float,
    lowest: float,
    firings: list[tuple[float, str]],
    progress: Progress,
) -> Problem:
    """Blames the event that fired then, or the flow that took the most."""
    equations = lowered.equations
    span = lowered.run.until - lowered.run.start
    result = f"'{name}' negative at {moment(time)}; it falls to {lowest:.4g}."
    setting = {j.name for j in equations.events if leaf("total", name) in dict(j.assignments)}
    for fired, event in firings:
        if event in setting and abs(fired - time) <= 1e-9 * span:
            return Problem(Place("event", event, f"set {name}"), f"it makes {result}")
    flows = [t for t in equations.flows if name in t.sources or t.target == name]
    if not flows:
        return Problem(Place("compartment", name), f"something makes {result}")
    after = min(time + 1e-6 * span, lowered.run.until)
    shorter = lowered._replace(run=replace(lowered.run, until=after))
    wanted = tuple(flow.flux for flow in flows)
    run, _ = with_enough_cohorts(
        shorter,
        wanted,
        np.array([after]),
        accuracy_for(lowered),
        Resolution(8),
        progress.part(0, 0),
    )
    # A rate or a share takes nobody from an empty compartment, whatever it takes from others.
    taken = [
        -flux if flow.target == name else flux * (flow.kind == "total" or len(flow.sources) == 1)
        for flow, flux in zip(flows, run.workspace.outputs[0].tolist(), strict=True)
    ]
    culprit = flows[int(np.argmax(taken))]
    return Problem(Place("flow", culprit.name, culprit.kind), f"it drives {result}")
