"""The `cycle` study."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.analysis.attractors.account import LongRunStates, long_run_states
from engine.analysis.bifurcation.choice import family_of
from engine.analysis.bifurcation.family import Family
from engine.analysis.equilibria.steady_states import search_equilibria
from engine.analysis.equilibria.variants import is_timed
from engine.analysis.periodic.cycle import (
    Cycle,
    as_cyclic,
    check_pulses,
    continued,
    periodic_problem,
    refined_cycle,
)
from engine.analysis.periodic.harmonic import endemic_cycle
from engine.errors import EndemicaError
from engine.figures.description import Array
from engine.lowering.equations import Lowered
from engine.lowering.lower import lower
from engine.model.parts import Model
from engine.progress import Progress
from engine.result import Result, Table
from engine.studies.cycle_figures import against_parameter, cycle_figures
from engine.studies.long_run_words import lasting, names_of, on_the_runs
from engine.studies.phase_plane import plane_of
from engine.studies.study import option
from engine.text.numbers import beside_one, figure
from engine.text.sentences import counted

_VALUES = 21
_STARTS = 8
# A cycle that has been lost as the parameter varies is sought afresh this many times, and without
# forcing from this many starts.
_SEARCHES = 4
_STARTS_AT_A_VALUE = 3
# A sharp epidemic needs this many samples of a period for its peak. Every so many are drawn.
_SAMPLES = 16001
_THINNING = 16


@dataclass(frozen=True)
class Options:
    parameter: str | None = option(
        "parameter", "Vary", "the parameter to plot the extremes against"
    )
    between: tuple[float, float] | None = option("interval", "Between", "its range")
    horizontal: str | None = option("compartment", "Across", "the phase portrait's horizontal axis")
    vertical: str | None = option("compartment", "Up", "the compartment on the vertical axes")


def run(model: Model, options: Options, progress: Progress) -> Result:
    lowered = lower(model)
    plane = plane_of(lowered, options.horizontal, options.vertical)
    kept, period = as_cyclic(lowered)
    if period is not None:
        check_pulses(periodic_problem(kept, period, 1), period, progress)
    forced = bool(is_timed(kept) or kept.equations.events)

    def preview(account: LongRunStates) -> None:
        if (first := principal_cycle(account, forced)) is not None:
            progress.preview(_described(model, lowered, first, plane, progress.part(0, 0)))

    account = long_run_states(lowered, progress.part(0, 0.4), _STARTS, on_change=preview)
    found = principal_cycle(account, forced)
    others = [a for a in account.attractors if found is None or a.cycle is not found]
    if found is None:
        result = _nothing(model, lowered, account, forced)
    else:
        with np.errstate(all="ignore"):
            found = refined_cycle(lowered, found, progress.part(0.4, 0.5))
        result = _described(model, lowered, found, plane, progress)
        also = "also " * found.stable
        names = names_of(model, others) if others else ""
        same = f"a cycle of {lasting(model, found.period)}"
        where = [f"Runs {also}settle on {names.replace(same, 'another' + same[1:])}."] * bool(
            others
        )
        result = replace(result, reading=(*result.reading, *where, *on_the_runs(account)))
    listed = [{"kind": a.kind, "endemic": a.endemic, "period": a.period} for a in others]
    result = replace(result, data={**result.data, "other_attractors": listed})
    notes = list(account.omissions)
    if kept.equations.events:
        notes.append("Interventions repeat, and are part of the forcing.")
    result = replace(result, warnings=(*result.warnings, *account.warnings))
    asked = options.parameter or options.between
    if asked or (model.parameters and forced and not (found and found.problem.field.meshed)):
        progress.preview(result)
        family = family_of(model, options.parameter, options.between, progress)
        shown = list(lowered.equations.compartments).index(plane[1])
        extremes = _extremes(family, found, forced, shown, progress.part(0.5, 1))
        if np.isfinite(extremes[:, 1]).any():
            chart, table = against_parameter(family, plane[1], extremes)
            result = replace(
                result, figures=(*result.figures, chart), tables=(*result.tables, table)
            )
    elif found:
        notes.append("Choose a parameter to see the minimum and maximum against it.")
    return replace(result, reading=(*result.reading, *notes), caveats=account.omissions)


def principal_cycle(account: LongRunStates, forced: bool) -> Cycle | None:
    """Under forcing, one of the forcing's own period if any is known. A stable one comes first."""
    attractors = sorted(account.attractors, key=lambda attractor: -attractor.runs)
    cycles = [a.cycle for a in attractors if a.cycle is not None]
    if forced:
        cycles += sorted(account.unstable_cycles, key=lambda cycle: -len(cycle.face.strains))
    cycles = [cycle for cycle in cycles if cycle.endemic or not cycle.problem.infected.any()]

    def rank(cycle: Cycle) -> tuple[bool, bool]:
        longer = forced and cycle.period > 1.5 * (account.period or math.inf)
        return longer, not cycle.stable

    return min(cycles, key=rank, default=None)


def _nothing(model: Model, lowered: Lowered, account: LongRunStates, forced: bool) -> Result:
    epidemic = any(c.infected for c in lowered.equations.compartments.values())
    sentences = [f"No {'endemic ' * epidemic}cycle was found."]
    if reached := [attractor for attractor in account.attractors if attractor.runs]:
        runs = counted(sum(attractor.runs for attractor in reached), "run")
        sentences[0] += f" From different starts, {runs} settled on {names_of(model, reached)}."
    sentences += on_the_runs(account)
    if not forced:
        sentences.append(
            "Nothing forces this model, so only stable cycles were sought; Bifurcations follows "
            "unstable ones too. To force it, give a rate a seasonal term and declare the period."
        )
    data = dict.fromkeys(("min", "max", "stable", "leading_multiplier", "period"))
    return Result(data, tuple(sentences))


def _described(
    model: Model, lowered: Lowered, found: Cycle, plane: tuple[str, str], progress: Progress
) -> Result:
    names = list(lowered.equations.compartments)
    times, totals = found.course(progress, _SAMPLES)
    drawn = lowered.equations.drawn | {name: (name,) for name in names}
    sizes = {
        name: totals[:, [names.index(one) for one in own]].sum(axis=1)
        for name, own in drawn.items()
    }
    data: dict[str, Any] = {
        "min": {name: float(size.min()) for name, size in sizes.items()},
        "max": {name: float(size.max()) for name, size in sizes.items()},
        "stable": None if found.marginal else found.stable,
        "leading_multiplier": found.leading,
        "period": found.period,
    }
    kind = "A neutral" if found.marginal else "A stable" if found.stable else "An unstable"
    low, high = (figure(data[key][plane[1]]) for key in ("min", "max"))
    swing = f"stays at {low}" if low == high else f"swings from {low} to {high}"
    headline = f"{kind} cycle of {lasting(model, found.period)}, in which {plane[1]} {swing}."
    times = times[::_THINNING] + lowered.run.start
    totals = totals[::_THINNING]
    course = {name: totals[:, k] for k, name in enumerate(names) if np.isfinite(totals[0, k])}
    ranges = {"Compartment": tuple(sizes)} | {
        title: np.array([*data[key].values()])
        for title, key in (("Minimum", "min"), ("Maximum", "max"))
    }
    multipliers = found.multipliers[np.abs(found.multipliers) > 1e-8]
    parts = {"Real": multipliers.real, "Imaginary": multipliers.imag, "Modulus": abs(multipliers)}
    return Result(
        data,
        (headline, *_stability(found)),
        found.warnings,
        tables=(
            Table("cycle", "One period", {"t": times, **course}),
            Table("range", "Range", ranges),
            Table("multipliers", "Multipliers", parts),
        ),
        figures=cycle_figures(model, found, times, totals, multipliers, plane, progress),
    )


def _stability(found: Cycle) -> list[str]:
    if found.marginal:
        return ["The leading Floquet multiplier has modulus 1, so it can't decide stability."]
    if not found.multipliers.size:
        return []
    # The solver's error hides any that is smaller.
    if found.leading < 1e-7:
        return [
            "Its Floquet multipliers are below 1e-07, so a disturbance is gone within a period."
        ]
    fate = (
        "slowest small disturbance shrinks" if found.stable else "fastest small disturbance grows"
    )
    sentences = [
        f"The leading Floquet multiplier has modulus {beside_one(found.leading)}: in each period "
        f"the {fate} to that multiple of its size."
    ]
    first = complex(found.multipliers[0])
    if not found.stable and first.imag == 0 and first.real < 0:
        sentences.append("It is real and below −1, as it is past a period doubling.")
    elif not found.stable and first.imag:
        sentences.append("It is one of a complex pair, as it is past a torus bifurcation.")
    return sentences


def _extremes(
    family: Family, present: Cycle | None, forced: bool, shown: int, progress: Progress
) -> Array:
    """Rows of the value, minimum, maximum and leading modulus, outward from the present value."""
    grid = np.linspace(0, 1, _VALUES)
    rows: list[list[float]] = []
    quiet = progress.part(0, 0)
    searches = 0
    for side in (grid[grid >= family.now], grid[grid < family.now][::-1]):
        near = present
        for p in side.tolist():
            progress.report(len(rows) / _VALUES, "Varying the parameter")
            row = [family.value(p), math.nan, math.nan, math.nan]
            try:
                lowered = family.exact(p)
                near = near and continued(lowered, near, quiet)
                if near is None and searches < _SEARCHES and not family.r0(quiet, p) < 1:
                    searches += 1
                    near = _afresh(lowered, forced, quiet)
                if near is not None:
                    sizes = near.course(quiet, 1001)[1][:, shown]
                    row[1:] = sizes.min(), sizes.max(), near.leading
            except EndemicaError:
                near = None
            rows.append(row)
    return np.array(sorted(rows))


def _afresh(lowered: Lowered, forced: bool, progress: Progress) -> Cycle | None:
    if forced:
        return endemic_cycle(lowered, progress)
    searched = search_equilibria(lowered, progress, thorough=False)
    return principal_cycle(long_run_states(lowered, progress, _STARTS_AT_A_VALUE, searched), False)
