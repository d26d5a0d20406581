"""The basic reproduction number of any model, with what the reader must know about it.

With constant rates R0 is ρ(F V⁻¹) at the disease-free state (`next_generation`); with periodic
rates it is that of Wang and Zhao (`seasonal`). Ages are on a mesh, which is doubled until R0 stops
changing. Events are left out here: `pulses` takes those that repeat.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from engine.algebra.terms import Needs
from engine.analysis.dynamics.vector_field import VectorField
from engine.analysis.reproduction import cross_check, seasonal
from engine.analysis.reproduction.disease_free import (
    check_infection,
    cured,
    disease_free,
    uninfected_states,
)
from engine.analysis.reproduction.imports import (
    imports,
    running,
    stopped_by_events,
    without_imports,
)
from engine.analysis.reproduction.marks import marks_for
from engine.analysis.reproduction.next_generation import (
    NextGenerationMatrix,
    check_exits,
    check_signs,
    linearise,
)
from engine.analysis.reproduction.variants import beside_no_infection, switched_flow, with_marks
from engine.errors import ComputationError, Place, Problem
from engine.figures.description import Array
from engine.lowering.equations import Lowered
from engine.model.conventions import Role, roles_by_name
from engine.progress import Progress
from engine.solvers.solve import MOST_ELEMENTS
from engine.text.numbers import figure
from engine.text.sentences import listed

EVENTS_LEFT_OUT = "R₀ is for the values at the start: interventions are left out."

_FIRST_ELEMENTS = 4
_MOST_NAMED = 4
_MESH_TOLERANCE = 1e-7
"""The relative change in R0, on doubling the mesh, that counts as none."""
_PERIODIC_MESH_TOLERANCE = 1e-6
"""Wider, since the solver's own error is in each value."""
_DIVERGING = 0.01
"""A change on the finest mesh that leaves no digit to trust."""
_EXACTLY_PERIODIC = 1e-4
_SAME_R0 = 1e-7
_NEARLY_ENDEMIC = 0.9
"""A start near an endemic state has a reproduction number near 1, which needs no remark."""
_NOTABLY_IMMUNE = 0.01
_FAR = 2
"""A factor between the start and the disease-free state that a reader should be told of."""
_SIZE_DEPENDENT = 1e3
"""If F changes so many times over as the population does, V is lost in its rounding."""


class Reproduction(NamedTuple):
    r0: float
    field: VectorField
    state: Array
    """Disease-free; under forcing, at the start of a period."""
    generations: NextGenerationMatrix
    """Under forcing, averaged over a period."""
    notes: tuple[str, ...] = ()
    warnings: tuple[Problem, ...] = ()
    period: float | None = None
    """If R0 is that of a periodic model."""
    averaged: float | None = None
    at_rest: bool = True
    """False if the population grows or dies away for ever. Then `state` has its proportions."""
    stable: bool = True
    """False if the uninfected by themselves would leave this state."""
    at_first: float | None = None
    """The number at the model's own start, if that is above 1 although R0 is below."""

    @property
    def at_start_only(self) -> bool:
        """Whether the rates change in a way that R0 knows nothing of."""
        changing = self.field.time_dependent and self.period is None
        return changing or bool(self.field.lowered.equations.events)

    def noting(self, note: str) -> "Reproduction":
        return self._replace(notes=(*self.notes, note))

    def warning(self, *problems: Problem) -> "Reproduction":
        return self._replace(warnings=(*self.warnings, *problems))


def reproduction(lowered: Lowered, progress: Progress, elements: int | None = None) -> Reproduction:
    """R0, checked against the eigenvalues of the whole model.

    Given a number of `elements`, as when a known R0 is perturbed, it neither refines nor checks.
    Raises InputError, ComputationError or Cancelled.
    """
    found = unchecked_reproduction(lowered, progress, elements)
    if elements is None and not found.period:
        cross_check.check_threshold(found.generations, found.r0)
        if found.at_rest and (doubt := cross_check.instability(found.field, found.state)):
            found = found._replace(stable=False).warning(doubt)
        found = _with_first_immunity(_with_start(found))
    if elements is None and (names := marks_for(lowered).doubtful):
        found = found.noting(
            f"Taken as uninfected, though spreading by contact: {listed(names)}. If that is "
            "another strain, mark it as infected."
        )
    if found.period and "held" in lowered.equations.operations:
        found = found.noting(
            "R₀ takes held values for present ones. With seasons that moves the threshold, so "
            "near 1 it need not decide whether an outbreak grows."
        )
    if flow := switched_flow(lowered.equations):
        found = found.noting(f"'{flow}' switches with the infected. R₀ is for very few of them.")
    return found.noting(EVENTS_LEFT_OUT) if lowered.equations.events else found


def _with_start(found: Reproduction) -> Reproduction:
    """With a note if a run would belie R0, as when an outbreak outruns a vaccination campaign."""
    field = found.field
    try:
        first = _checked(field, field.initial).radius()
    except ComputationError:
        return found
    at_start = f"At its start the reproduction number is {figure(first, 5)}"
    away = f"The model starts away from the disease-free state. {at_start}"
    if found.r0 < 1 < first - _SAME_R0:
        return found._replace(at_first=first).noting(f"{away}, so an outbreak can grow at first.")
    if first < _NEARLY_ENDEMIC and found.r0 > 1:
        return found.noting(f"{away}, so a small outbreak would fall at first.")
    before, after = (_population(field, y) for y in (field.initial, found.state))
    if all(max(pair) > _FAR * min(pair) for pair in ((before, after), (first, found.r0))):
        return found.noting(
            f"R₀ is for the population of {figure(after)} that the model tends to without "
            f"infection, not the {figure(before)} that it starts with. {at_start}."
        )
    return found


def _with_first_immunity(found: Reproduction) -> Reproduction:
    """With a note if people are immune from the start, for good: a paper's R0 has none."""
    field = found.field
    equations = field.lowered.equations
    roles = roles_by_name(list(equations.drawn))
    protected = [n for n, role in roles.items() if role in (Role.RECOVERED, Role.VACCINATED)]
    before, after = (equations.with_totals(field.totals(y)) for y in (field.initial, found.state))
    counted = (n for n in protected if equations.compartments[equations.drawn[n][0]].counted)
    kept = [n for n in counted if after[n] > 0 and math.isclose(before[n], after[n], rel_tol=1e-9)]
    share = sum(after[name] for name in kept) / (_population(field, found.state) or math.inf)
    if share < _NOTABLY_IMMUNE:
        return found
    return found.noting(
        f"R₀ is for a population with {figure(100 * share, 3)}% in {listed(kept)}, as at the "
        "start, and not for a wholly susceptible one."
    )


def _population(field: VectorField, y: Array) -> float:
    compartments = field.lowered.equations.compartments
    return sum(size for name, size in field.totals(y).items() if compartments[name].counted)


def unchecked_reproduction(
    lowered: Lowered, progress: Progress, elements: int | None = None
) -> Reproduction:
    """For the many values of a scan, whose warnings nobody would read."""
    check_infection(lowered)
    outside = imports(lowered)
    if not outside:
        return _local_reproduction(lowered, progress, elements)
    seeds = [name for name, flux in outside.items() if flux.needs & Needs.TIME]
    stopped = stopped_by_events(lowered, outside)
    lasting = running(lowered, outside.keys() - {*seeds, *stopped})
    lasting += seeds if seasonal.declared_period(lowered) else []
    seeds += [name for name in running(lowered, stopped) if name not in seeds] if stopped else []
    if lasting:
        raise _no_disease_free_state(without_imports(lowered, outside), lasting, progress)
    if not seeds:
        return _local_reproduction(lowered, progress, elements)
    found = _local_reproduction(without_imports(lowered, seeds), progress, elements)
    return found.noting(f"R₀ leaves out infection from outside, through {_quoted(seeds)}.")


def _quoted(flows: list[str]) -> str:
    return listed([f"'{name}'" for name in flows])


def _no_disease_free_state(
    local: Lowered, flows: list[str], progress: Progress
) -> ComputationError:
    cause = (
        "it brings in infection even when nobody is infected, so there is no disease-free state, "
        "and no R0 that decides whether the infection dies out."
    )
    cause += f" The same goes for {_quoted(flows[1:_MOST_NAMED])}." if flows[1:] else ""
    with suppress(ComputationError):
        r0 = _local_reproduction(local, progress, None).r0
        cause += f" Without the infection from outside, R0 = {r0:.5g}."
    return ComputationError(Problem(Place("flow", flows[0]), cause, kind="imported"))


def _local_reproduction(lowered: Lowered, progress: Progress, elements: int | None) -> Reproduction:
    found = _on_mesh(cured(beside_no_infection(lowered)), elements or _FIRST_ELEMENTS, progress)
    if names := cross_check.overlooked(found.field, found.state):
        marked = [name for name, c in lowered.equations.compartments.items() if c.infected]
        found = unchecked_reproduction(with_marks(lowered, [*marked, *names]), progress, elements)
        return found.warning(*map(cross_check.overlooked_warning, names))
    return _refined(found, progress) if elements is None else found


def _refined(found: Reproduction, progress: Progress) -> Reproduction:
    while found.field.meshed:
        coarser = found.r0
        found = _on_mesh(found.field.lowered, 2 * found.field.elements, progress)
        change = abs(found.r0 - coarser) / max(found.r0, 1e-300)
        if change <= (_PERIODIC_MESH_TOLERANCE if found.period else _MESH_TOLERANCE):
            break
        if found.field.elements >= MOST_ELEMENTS:
            if change > _DIVERGING:
                raise ComputationError("R0 keeps changing as ages are resolved: is it infinite?")
            cause = (
                f"the ages are resolved as finely as they can be; R0 may be off by {change:.1g}."
            )
            return found.warning(Problem(Place(), cause))
    return found


def _on_mesh(healthy: Lowered, elements: int, progress: Progress) -> Reproduction:
    progress.check()
    field = VectorField(healthy, elements)
    period = seasonal.declared_period(healthy)
    if not field.time_dependent:
        found = _autonomous(field, progress)
        return found._replace(averaged=found.r0) if period else found
    note = "The rates change with time, and this is R₀ with the rates of the start."
    if period is None:
        advice = "If they repeat, declare the model's period to get R₀ over a whole cycle."
        return _autonomous(field, progress).noting(f"{note} {advice}")
    mismatch = seasonal.aperiodicity(field, period)
    place = Place("model", "", "period")
    if mismatch > seasonal.NOT_PERIODIC:
        cause = f"the rates don't repeat every {period:g}, so R0 is not that of a whole cycle."
        return _autonomous(field, progress).noting(note).warning(Problem(place, cause))
    found = _periodic(field, period, progress)
    if mismatch > _EXACTLY_PERIODIC:
        cause = f"the rates repeat every {period:g} only to within {mismatch:.1g} of their size."
        return found.warning(Problem(place, cause))
    return found


def _checked(field: VectorField, y: Array) -> NextGenerationMatrix:
    check_signs(field, y)
    generations = linearise(field, y)
    check_exits(field, generations)
    return generations


def _autonomous(field: VectorField, progress: Progress) -> Reproduction:
    state, earlier = disease_free(field, progress)
    if earlier is not None:
        return _never_at_rest(field, state, earlier)
    generations = _checked(field, state)
    return Reproduction(generations.radius(), field, state, generations)


def _never_at_rest(field: VectorField, late: Array, earlier: Array) -> Reproduction:
    """A population that grows or dies away for ever has an R0 only if its size doesn't matter."""
    live = uninfected_states(field)

    def has_proportions(y: Array) -> bool:
        """One that has died away to nothing, or to rounding, has none left."""
        sizes = field.membership @ (y * live)
        return bool(sizes.max() > max(1e-250, -1e9 * sizes.min()))

    shape = next(filter(has_proportions, (late, earlier)), field.initial)
    factor = field.initial[live].sum() / shape[live].sum()
    resized = np.where(live, shape * factor, field.initial)
    grows = np.abs(late[live]).sum() > np.abs(field.initial[live]).sum()
    fate = "grows without limit" if grows else "dies away"
    first = _checked(field, field.initial)
    f_late, f_earlier = (np.abs(linearise(field, y).f).max() for y in (late, earlier))
    if not f_late > _SIZE_DEPENDENT * f_earlier:
        generations = _checked(field, late)
        r0 = generations.radius()
        if math.isclose(r0, _checked(field, earlier).radius(), rel_tol=_SAME_R0):
            note = (
                f"Without infection the population {fate}. This is the R₀ that it tends to, and "
                "the disease-free state is shown at the starting size."
            )
            return Reproduction(r0, field, resized, generations, (note,), at_rest=False)
    raise ComputationError(
        f"without infection the population {fate}, and R0 changes with it. For the starting "
        f"population it is {first.radius():.4g}.{_critical_size(field)} Balance births and deaths "
        "to get one value."
    )


def _critical_size(field: VectorField) -> str:
    """The threshold population of Anderson and May (1979), if R0 is in proportion to the size."""
    r0, doubled = (linearise(field, k * field.initial).radius() for k in (1, 2))
    if not (r0 > 0 and math.isclose(doubled, 2 * r0, rel_tol=_SAME_R0)):
        return ""
    population = _population(field, field.initial)
    return f" With the same make-up, it is above 1 in a population of over {population / r0:.4g}."


def _periodic(steady: VectorField, period: float, progress: Progress) -> Reproduction:
    dynamic = VectorField(steady.lowered, steady.elements, "dynamics")
    notes: tuple[str, ...] = ()
    try:
        state = disease_free(dynamic, progress)
        y = state.state if state.earlier is None else None
    except ComputationError:
        y = None
    if y is None or not seasonal.stays_at_rest(dynamic, y, period, progress):
        y = seasonal.disease_free_cycle(dynamic, period, progress)
        notes = ("The disease-free state is a cycle, shown at the start of a period.",)
    # Delay lines come last in the state, so the rest is a state of the field without them.
    mean = seasonal.averaged(steady, y[: steady.size], period, progress)
    averaged = mean.radius()
    r0 = seasonal.periodic_r0(dynamic, y, period, averaged, progress)
    return Reproduction(r0, dynamic, y, mean, notes, period=period, averaged=averaged)
