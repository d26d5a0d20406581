"""The `elimination` study."""

from dataclasses import dataclass

import numpy as np

from engine.analysis.reproduction.elimination import elimination
from engine.figures.description import Axis, Figure, Layer, Line, Mark
from engine.lowering.lower import lower
from engine.model.infection import infected_people
from engine.model.parts import Model
from engine.model.time_units import at_time, time_label
from engine.progress import Progress
from engine.result import Result, Table
from engine.studies.study import option
from engine.text.numbers import figure
from engine.text.sentences import listed

_FEW = 100
_MOST_NAMED = 4


@dataclass(frozen=True)
class Options:
    below: float | None = option(
        "number", "Gone below", "how few infected count as none; usually one person"
    )


def run(model: Model, options: Options, progress: Progress) -> Result:
    time, returns, level, times, infected, warnings = elimination(
        lower(model), progress, options.below
    )
    layers: list[Layer] = [Mark(f"Gone below {figure(level)}", "y", level)]
    if time is None:
        reading = [
            f"The infected weren't seen to fall below {figure(level)}.",
            f"They number {figure(infected[-1])} {at_time(model, times[-1])}, the last time tried.",
        ]
    elif infected.max() < level:
        reading = [
            f"The infected are below {figure(level)} from the start.",
            f"They number {figure(infected[-1])} {at_time(model, times[-1])}, the last time tried.",
        ]
    else:
        reading = [f"The infected fall below {figure(level)} {at_time(model, time)}."]
        layers.append(Mark("Elimination", "x", time))
        if time > model.run.until:
            reading.append("That is after the end of the run, which was carried on to find it.")
        if returns is not None:
            reading.append(
                f"In the equations they pass that level again {at_time(model, returns)}, so the "
                "infection may not be gone for good."
            )
        if level <= _FEW:
            reading.append("Among so few, chance would decide the exact time.")
        reading += _left_out(model)
        shown = times <= times[0] + 1.5 * max((returns or time) - times[0], 20 * np.diff(times)[0])
        times = times[shown]
        infected = infected[shown]
    curve = Line("All infected", times, infected, "#B2182B")
    axes = Axis(time_label(model)), Axis("All infected", log=True)
    return Result(
        {"time": time, "below": level, "returns": returns},
        tuple(reading),
        warnings,
        tables=(Table("infected", "All infected", {"t": times, "infected": infected}),),
        figures=(Figure("elimination", "All infected", *axes, (curve, *layers)),),
        caveats=tuple(_left_out(model)),
    )


def _left_out(model: Model) -> list[str]:
    people = infected_people(model.compartments)
    others = [c.name for c in model.compartments if c.infected and c.name not in people]
    if not others:
        return []
    names = listed(others) if len(others) <= _MOST_NAMED else "the compartments outside N"
    return [f"That leaves out {names}, where the infection may last longer."]
