"""What a time course comes to, in a sentence or two. It speaks only of the run that was made."""

import math

import numpy as np

from engine.algebra.graph import numbers
from engine.algebra.terms import Needs
from engine.figures.description import Array
from engine.lowering.equations import Lowered
from engine.model.infection import infected_people
from engine.model.parts import Model
from engine.model.time_units import at_time
from engine.solvers.solve import Peak
from engine.text.numbers import figure

ALL_INFECTED = "All infected"

_GONE = 1e-3
"""The share of their peak below which the infected count as gone."""
_LEVEL = 0.05
"""How much the infected may vary over the last part of a run, and still be level."""
_LAST_PART = 0.2
_FEWEST_POINTS = 3
_MOST_NAMED = 6


def course_reading(
    model: Model, lowered: Lowered, sizes: dict[str, Array], peak: Peak | None, cases: float | None
) -> tuple[str, ...]:
    names = infected_people(model.compartments)
    if not names or peak is None:
        return ()
    drawn = [name for name, own in lowered.equations.drawn.items() if own[0] in names]
    # Who counts as infected may have been worked out, so the reader is told.
    every = f"{ALL_INFECTED} ({' + '.join(drawn)})" if len(drawn) <= _MOST_NAMED else ALL_INFECTED
    whole = next((f.name for f in model.formulas if list(f.members) == names), every)
    subject = names[0] if len(names) == 1 else whole
    height, time = peak
    infected = np.sum([sizes[name] for name in names], axis=0)
    last = float(infected[-1])
    if height <= 0:
        return ("Nobody is infected.",)
    tail = infected[-max(_FEWEST_POINTS, round(_LAST_PART * len(infected))) :]
    level = len(tail) >= _FEWEST_POINTS and last > 0 and np.ptp(tail) <= _LEVEL * last
    if time == model.run.start:
        course = f"{subject}: highest at the start, {figure(height)}."
    elif last < height * (1 - 1e-6):
        course = f"{subject}: peak {figure(height)} {at_time(model, time)}."
    elif np.ptp(tail) <= _GONE * last:
        course = f"{subject}: rises to {figure(last)}."
    else:
        course = f"{subject}: no peak yet, {figure(last)} at the end."
    if cases is None:
        return (course,)
    count = f"{figure(cases)} new infections"
    ends_highest = time != model.run.start and last >= height * (1 - 1e-6)
    so_far = f"{count} so far." if ends_highest else f"{count} so far, {_still(last)}."
    if not _is_replenished(model):
        gone = last < _GONE * height and last <= tail[0] and not _may_change_later(lowered)
        return course, f"Final size: {count}." if gone else so_far
    if level and last > height * _GONE**2:
        # A slow decline is level too, so only Equilibria can say that this is endemic.
        return course, f"Nearly level at the end of the run, near {figure(last)}, after {count}."
    return course, so_far


def _still(infected: float) -> str:
    return f"with {figure(infected)} infected at the end"


def _is_replenished(model: Model) -> bool:
    """If the susceptible can be renewed, a trough between waves is no final size."""
    susceptible = {s for flow in model.flows if flow.infection for s in model.sources_of(flow)}
    renewing = (flow for flow in model.flows if flow.target in susceptible)
    assigned = {name for event in model.events if event.enabled for name, _ in event.assignments}
    return (
        not susceptible
        or bool(assigned & susceptible)
        or any(not susceptible.issuperset(model.sources_of(flow) or [""]) for flow in renewing)
    )


def _may_change_later(lowered: Lowered) -> bool:
    """A lull in a season, or under measures that will be lifted, is no final size either."""
    events = lowered.equations.events
    timed = any(flow.flux.needs & Needs.TIME for flow in lowered.equations.flows)
    if timed or any(e.every is not None or e.condition is not None for e in events):
        return True
    times = numbers([time for event in events for time in event.times], lowered.inputs)
    return max(times, default=-math.inf) >= lowered.run.until
