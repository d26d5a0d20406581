"""The `r0` study: the number, its formula, routes and elasticities, and what it misses."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.algebra.terms import leaf, total
from engine.analysis.reproduction.basic import EVENTS_LEFT_OUT, Reproduction, reproduction
from engine.analysis.reproduction.disease_free import susceptible
from engine.analysis.reproduction.elasticities import by_influence, elasticities
from engine.analysis.reproduction.growth import in_proportions
from engine.analysis.reproduction.pulses import PulsedReproduction
from engine.analysis.reproduction.routes import Route, routes
from engine.errors import ComputationError
from engine.figures.description import Axis, Bars, Figure, Line
from engine.lowering.lower import lower
from engine.model.infection import infected_people
from engine.model.parts import Model
from engine.model.time_units import time_label
from engine.progress import Progress
from engine.result import Columns, MathLine, Result, Table
from engine.solvers.solve import solve
from engine.studies.deciding_numbers import (
    beyond_small_outbreaks,
    competition,
    early_growth,
    events_left_out,
    fate,
    proportions_reading,
    with_events,
)
from engine.studies.outbreak import growth_data, growth_reading
from engine.studies.study import option
from engine.text.numbers import beside_one, figure

_MOST_BARS = 12
_CURVE_POINTS = 200


@dataclass(frozen=True)
class Options:
    brief: bool = option(
        "flag", "Number only", "leave out the formula and the elasticities", default=False
    )


def run(model: Model, options: Options, progress: Progress) -> Result:
    found = reproduction(lower(model), progress.part(0, 0.1))
    result = _number(found, routes(found, progress))
    result = _with_proportions(model, _with_events(result, found, progress), found, progress)
    progress.preview(result)
    result = _with_strains(result, found, progress)
    if options.brief:
        return result
    if found.r0 < 1:
        headline, *rest = result.reading
        large = beyond_small_outbreaks(found, lower(model), progress)
        result = replace(result, reading=(headline, *large, *rest))
    result = _with_growth(model, result, found, progress)
    waiting = MathLine("", "Working out the formula…")
    progress.preview(replace(result, mathematics=(waiting,)))
    result = _with_elasticities(result, elasticities(model, found, progress.part(0.1, 0.6)))
    progress.preview(replace(result, mathematics=(waiting,)))
    progress.report(0.6, "Working out the formula")
    # SymPy takes half a second to load, which the number must not wait for.
    from engine.symbolic.formula import explain

    text, mathematics, _, remark, lines, _ = explain(model, found, progress)
    return replace(
        result,
        data={**result.data, "formula": text, "formula_lines": list(lines)},
        reading=(*result.reading, remark) if remark else result.reading,
        mathematics=mathematics,
        mathematics_first=bool(mathematics),
    )


def _number(found: Reproduction, parts: list[Route]) -> Result:
    state = found.field.lowered.equations.with_totals(found.field.totals(found.state))
    data: dict[str, Any] = {
        "r0": found.r0,
        "formula": None,
        "elasticities": {},
        "disease_free": state,
    }
    data |= {"strains": [], "with_events": None, "in_proportions": None}
    meaning = f": a small outbreak {fate(found.r0)}"
    if not found.stable:
        meaning = ", at a disease-free state that the population may leave"
    elif found.at_first:
        meaning = ": once the uninfected have settled, a small outbreak dies out"
    elif found.at_start_only:
        meaning = f": with the rates of the start, a small outbreak {fate(found.r0)}"
    reading = [f"R₀ = {beside_one(found.r0, 5)}{meaning}.", *found.notes]
    if found.averaged is not None:
        data["averaged"] = found.averaged
        reading.append(f"The time-averaged model has R₀ = {beside_one(found.averaged, 5)}.")
    names = tuple(" → ".join(route.compartments) for route in parts)
    sizes = np.array([route.contribution for route in parts])
    data["routes"] = dict(zip(names, sizes.tolist(), strict=True))
    tables = [
        Table(
            "disease_free",
            "Disease-free",
            {"Compartment": tuple(state), "Size": np.array(list(state.values()))},
            tuple((name,) for name in state),
        )
    ]
    if parts:
        heading = "Part of the averaged R₀" if found.period else "Part of R₀"
        columns: Columns = {"Route": names, heading: sizes, "Per cent": 100 * sizes / sizes.sum()}
        lit = tuple((*route.compartments, *route.flows) for route in parts)
        tables.append(Table("routes", "Routes", columns, lit))
    # Host and vector have half each, whatever their rates, which says nothing of either.
    if (
        len(parts) > 1
        and sizes[0] > 1.001 * sizes[1]
        and not math.isclose(2 * sizes[0], sizes.sum())
    ):
        whole = "the averaged R₀" if found.period else "R₀"
        reading.append(
            f"The main route is {names[0]}, with {_share(sizes[0] / sizes.sum())} of {whole}."
        )
    return Result(
        data,
        tuple(reading),
        found.warnings,
        tables=tuple(tables),
        mathematics_first=True,
        caveats=found.notes,
    )


def _share(part: float) -> str:
    return "over 99%" if 0.995 <= part < 1 else f"{part:.0%}"


def _with_events(result: Result, found: Reproduction, progress: Progress) -> Result:
    pulsed = with_events(found, progress)
    if not isinstance(pulsed, PulsedReproduction):
        return replace(result, reading=(*result.reading, pulsed)) if pulsed else result
    headline = (
        f"R₀ = {beside_one(pulsed.r0, 5)} with the repeated events: a small outbreak "
        f"{fate(pulsed.r0)}."
    )
    without = f"Without them R₀ = {beside_one(found.r0, 5)}, which is what the rest describes."
    rest = (sentence for sentence in result.reading[1:] if sentence != EVENTS_LEFT_OUT)
    return replace(
        result,
        data={**result.data, "with_events": pulsed.r0},
        reading=(headline, *events_left_out(pulsed), without, *rest),
        warnings=(*result.warnings, *pulsed.warnings),
        figures=(_between_events(found, pulsed),),
    )


def _between_events(found: Reproduction, pulsed: PulsedReproduction) -> Figure:
    times, states = pulsed.cycle.course(pulsed.state, _CURVE_POINTS)
    equations = found.field.lowered.equations
    curves = dict(
        zip(equations.compartments, pulsed.cycle.field.membership @ states.T, strict=True)
    )
    hosts = susceptible(found.field.lowered)
    layers = tuple(
        Line(
            name,
            times,
            np.sum([curves[x] for x in own], axis=0),
            shown=not hosts or own[0] in hosts,
        )
        for name, own in equations.drawn.items()
        if not equations.compartments[own[0]].infected
    )
    axes = Axis("Time from the first event of a period"), Axis("Size without infection")
    return Figure("between_events", "Between events", *axes, layers)


def _with_proportions(
    model: Model, result: Result, found: Reproduction, progress: Progress
) -> Result:
    shares = in_proportions(found)
    if shares is None:
        return result
    headline, *rest = result.reading
    if (shares.threshold > 1) != (found.r0 > 1):
        headline = f"{headline.removesuffix('.')} in number, but not as a share of the population."
    threshold = shares.threshold if math.isfinite(shares.threshold) else None
    return replace(
        result,
        data={**result.data, "in_proportions": threshold},
        reading=(headline, proportions_reading(model, shares), *rest),
        figures=(*result.figures, *_number_and_share(model, progress)),
    )


def _number_and_share(model: Model, progress: Progress) -> tuple[Figure, ...]:
    """From the model's own run, each against its value at the start."""
    lowered = lower(model)
    compartments = lowered.equations.compartments.values()
    groups = infected_people(compartments), [c.name for c in compartments if c.counted]
    wanted = tuple(total(leaf("total", name) for name in names) for names in groups)
    times = np.linspace(model.run.start, model.run.until, _CURVE_POINTS)
    try:
        infected, population = solve(lowered, wanted, times, progress.part(0, 0)).values.T
    except ComputationError:
        return ()
    if min(infected[0], population.min()) <= 0:
        return ()
    curves = {"Number infected": infected, "Share infected": infected / population}
    layers = tuple(Line(label, times, y / y[0]) for label, y in curves.items())
    axes = Axis(time_label(model)), Axis("Against the start", log=True)
    return (Figure("proportions", "Number and share", *axes, layers),)


def _with_strains(result: Result, found: Reproduction, progress: Progress) -> Result:
    rivals = competition(found, progress)
    if rivals is None:
        return result
    return replace(
        result,
        data={**result.data, "strains": rivals.data},
        reading=(
            *result.reading,
            f"It is the largest of {len(rivals.strains)} strains' R₀. {rivals.outcome()[1]}",
        ),
        tables=(*result.tables, rivals.table),
    )


def _with_growth(model: Model, result: Result, found: Reproduction, progress: Progress) -> Result:
    rate = early_growth(found, progress)
    reading = (
        (growth_reading(model, found, rate),) if rate and result.data["with_events"] is None else ()
    )
    return replace(
        result, data={**result.data, **growth_data(rate)}, reading=(*result.reading, *reading)
    )


def _with_elasticities(result: Result, values: dict[str, float]) -> Result:
    known = {name: None if math.isnan(value) else value for name, value in values.items()}
    result = replace(result, data={**result.data, "elasticities": known})
    names = by_influence(values)
    if not names:
        return result
    shown = tuple(names[:_MOST_BARS])
    first = values[names[0]]
    bars = Bars("", shown, np.array([values[name] for name in shown]))
    axis = Axis("Elasticity: % change in R₀ for a 1% rise")
    sentence = (
        f"R₀ responds most to {names[0]}: 1% more {'raises' if first > 0 else 'lowers'} it by "
        f"about {figure(abs(first), 3)}%."
    )
    ranked = (*names, *(name for name in values if name not in names))
    columns: Columns = {"Parameter": ranked, "Elasticity": tuple(known[name] for name in ranked)}
    return replace(
        result,
        reading=(*result.reading, sentence),
        tables=(*result.tables, Table("elasticities", "Values", columns)),
        figures=(Figure("elasticities", "Elasticities", axis, Axis(""), (bars,)), *result.figures),
    )
