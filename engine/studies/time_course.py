"""The `simulate` study."""

from dataclasses import dataclass, replace

import numpy as np

from engine import limits
from engine.algebra.terms import leaf, total
from engine.columns import columns_of, output_times
from engine.data.data_set import DataSet
from engine.errors import InputError, Place, Problem
from engine.figures.description import Array
from engine.lowering.discretise import cumulative
from engine.lowering.lower import lower
from engine.lowering.plan import has_ages
from engine.model.cases import case_flows
from engine.model.parts import Model
from engine.progress import Progress
from engine.result import Result, Table
from engine.solvers.diagnosis import moment
from engine.solvers.solve import Peak, Solution, solve
from engine.studies.age_map import age_figure
from engine.studies.course_reading import course_reading
from engine.studies.period_incidence import is_per_period, per_period
from engine.studies.study import option
from engine.studies.time_plot import Curves, time_plot


@dataclass(frozen=True)
class Options:
    until: float | None = option("number", "Until", "the time at which the run ends")
    points: int | None = option("integer", "Points", "how many evenly spaced times, ends included")
    columns: tuple[str, ...] | None = option(
        "texts",
        "Columns",
        "in place of compartments: formulas, stages(I), groups(I), cumulative(flow), "
        "incidence(flow), R(t)",
    )
    extras: tuple[str, ...] = ()
    """Columns to show beside the others, or `incidence(flow, week)` and the like."""
    overview: bool = False
    """Whether to add totals to the figure, hidden until they are toggled."""
    ages: tuple[str, ...] = ()
    """Compartments to draw as heat maps over time and age."""
    data: tuple[DataSet, ...] = ()
    """To draw over the curves."""


def run(model: Model, options: Options, progress: Progress) -> Result:
    until = model.run.until if options.until is None else options.until
    points = model.run.points if options.points is None else options.points
    model = replace(model, run=replace(model.run, until=until, points=points))
    lowered = lower(model)
    compartments, drawn = lowered.equations.compartments, lowered.equations.drawn
    extras = [extra for extra in options.extras if not is_per_period(extra)]
    columns = columns_of(lowered, (*(options.columns or drawn), *extras))
    if points * len(columns) > limits.OUTPUT_VALUES:
        raise InputError(f"the output would hold more than {limits.OUTPUT_VALUES:,} numbers.")
    infections = case_flows(compartments.values(), lowered.equations.flows)
    # Totals over groups come first, to have their peaks found between the output times too.
    wholes = {
        n: total(leaf("total", one) for one in drawn[n]) for n in drawn if n not in compartments
    }
    wanted = [
        *wholes.values(),
        *(leaf("total", n) for n in compartments),
        *map(cumulative, infections),
    ]
    wanted = list(dict.fromkeys([*wanted, *(term for column in columns for term in column.terms)]))
    times = output_times(model.run.start, until, points)
    solution = solve(lowered, tuple(wanted), times, progress, tracked=len(wholes))
    solution.peaks.update(zip(wholes, map(Peak, *solution.extremes.T[:2].tolist()), strict=True))
    series = dict(zip(wanted, np.ascontiguousarray(solution.values.T), strict=True))
    people = wholes | {name: leaf("total", name) for name in compartments}
    for term in people.values():
        # Below the solver's tolerance a sign means nothing. Anything larger stays, and is reported.
        sizes = series[term]
        sizes[(sizes < 0) & (sizes > -solution.noise)] = 0
    values = {column.name: column.finish(series, progress) for column in columns}
    sizes_of = {name: series[leaf("total", name)] for name in compartments}
    cases = float(sum(series[cumulative(name)][-1] for name in infections))
    aged = [name for name in compartments if has_ages(lowered.equations, name)]
    summary = _summary({name: series[term] for name, term in people.items()}, solution)
    counts = per_period(model, lowered, options.extras, progress)
    curves = Curves(times, columns, values, sizes_of, solution.firings, counts)
    plot, undrawn = time_plot(model, lowered, curves, options.overview, options.data)
    figures = [plot]
    figures += [age_figure(model, lowered, name, progress) for name in options.ages if name in aged]
    data = {
        "t": times,
        "columns": values,
        "summary": summary,
        "infections": cases,
        "events": [{"t": time, "event": name} for time, name in solution.firings],
        "aged": aged,
    }
    headings = {"peak": "Peak", "peak_time": "Peak time", "final": "Final"}
    by_compartment = {"Compartment": tuple(summary)} | {
        title: np.array([row[key] for row in summary.values()]) for key, title in headings.items()
    }
    return Result(
        data,
        course_reading(
            model, lowered, sizes_of, solution.peaks.get(""), cases if infections else None
        ),
        (*solution.warnings, *_undefined(times, values), *undrawn),
        tables=(
            Table("time", "Time course", {"t": times, **values}),
            Table("summary", "Peaks and final values", by_compartment),
            *(Table(n.label, n.label, {"t": n.x[1:], n.label: n.y[1:]}) for n in counts),
        ),
        figures=tuple(figures),
    )


def _summary(sizes: dict[str, Array], solution: Solution) -> dict[str, dict[str, float]]:
    peaks = solution.peaks
    return {
        name: {"peak": peaks[name].height, "peak_time": peaks[name].time, "final": float(v[-1])}
        for name, v in sizes.items()
    }


def _undefined(times: Array, values: dict[str, Array]) -> list[Problem]:
    gaps = {name: ~np.isfinite(series) for name, series in values.items()}
    return [
        Problem(Place("column", name), f"it has no finite value at {moment(times[gap.argmax()])}.")
        for name, gap in gaps.items()
        if gap.any()
    ]
