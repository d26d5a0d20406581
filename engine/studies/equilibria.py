"""The `equilibria` study."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.analysis.attractors.account import LongRunStates, long_run_states
from engine.analysis.equilibria.equilibrium import Equilibrium
from engine.analysis.equilibria.shares import in_shares, shares_model
from engine.analysis.equilibria.steady_states import search_equilibria, switch_warnings
from engine.analysis.equilibria.variants import hold_times, unforced, without_events
from engine.errors import InputError, Place, Problem
from engine.figures.description import Axis, Figure, Layer, Mark, Points
from engine.figures.palette import CYCLE
from engine.lowering.equations import Lowered
from engine.lowering.lower import lower
from engine.model.parts import Model
from engine.progress import Progress
from engine.result import Cell, Result, Table
from engine.studies.long_run_words import (
    infected_by_population,
    lasting,
    names_of,
    on_the_runs,
    some_of,
    sum_of,
)
from engine.studies.phase_plane import phase_plane, plane_of
from engine.studies.starting import either_side, from_equilibrium
from engine.studies.study import option
from engine.text.numbers import figure
from engine.text.sentences import listed

_MOST_STARTS = 200
# The runs that check the equilibria against what the model does.
_CHECKING_RUNS = 6
# More populations than this are patches, whose infected do make a sum.
_MOST_POPULATIONS = 3


@dataclass(frozen=True)
class Options:
    horizontal: str | None = option("compartment", "Across", "the phase plane's horizontal axis")
    vertical: str | None = option("compartment", "Up", "the phase plane's vertical axis")
    starts: int = option("integer", "Starts", "how many runs the phase plane shows", 16)
    proportions: bool = option(
        "flag", "In proportions", "give shares of N, for a population that grows or shrinks", False
    )


def run(model: Model, options: Options, progress: Progress) -> Result:
    lowered = lower(model)
    plane = plane_of(lowered, options.horizontal, options.vertical)
    if not 0 <= options.starts <= _MOST_STARTS:
        raise InputError(Problem(Place("option", "starts"), f"give from 0 to {_MOST_STARTS}."))
    steady, notes = unforced(lowered)
    steady = without_events(steady)
    # If the shares have equations of their own, those are run too. If not, the numbers are.
    own_shares = shares_model(steady) if options.proportions else None
    subject = own_shares or steady
    searched = search_equilibria(subject, progress.part(0, 0.4))
    if not options.proportions:
        warnings = (*searched.warnings, *switch_warnings(lowered))
        first = LongRunStates(searched.found, (), warnings=warnings)
        progress.preview(_result(model, lowered, first, notes))
    account = long_run_states(subject, progress.part(0.4, 0.7), _CHECKING_RUNS, searched)
    if options.proportions:
        shares = in_shares(subject, account.equilibria, own_shares is not None, progress)
        account = account._replace(equilibria=shares, unbounded=0)
    result = _result(model, lowered, account, notes, options.proportions)
    found = _labelled(account.equilibria)
    if found and (own_shares or not options.proportions):
        runs = progress.part(0.7, 1)
        portrait = phase_plane(model, found, account.attractors, plane, options.starts, runs)
        result = replace(result, figures=(portrait, *result.figures))
    if not options.proportions:
        offers = (*(from_equilibrium(*pair) for pair in found.items()), *either_side(found))
        result = replace(result, offers=offers)
        progress.preview(result)
        result = _with_formulas(model, result, account.equilibria, progress.part(0, 0))
    return result


def _with_formulas(
    model: Model, result: Result, found: tuple[Equilibrium, ...], progress: Progress
) -> Result:
    # SymPy is slow to load, and the numbers are not to wait for it.
    from engine.symbolic.endemic import equilibrium_formulas

    if not found:
        return result
    closed = equilibrium_formulas(model, [e.state for e in found], progress)
    pairs = zip(result.data["equilibria"], closed.formulas, strict=True)
    data = {"equilibria": [own | {"formula": formula} for own, formula in pairs]}
    return replace(
        result,
        data=data | ({"formula_lines": closed.lines} if closed.lines else {}),
        reading=(*result.reading, *closed.reading),
        mathematics=closed.mathematics,
    )


def _result(
    model: Model,
    lowered: Lowered,
    account: LongRunStates,
    notes: tuple[str, ...],
    in_proportions: bool = False,
) -> Result:
    found = _labelled(account.equilibria)
    data: dict[str, Any] = {"equilibria": [_data(e) for e in found.values()]}
    if in_proportions:
        rates = [e.growth_rate for e in found.values() if e.stable]
        data["growth_rate"] = rates[0] if len(rates) == 1 else None
    reading = [
        _headline(model, found, account),
        *(_sentence(model, *pair) for pair in found.items()),
        *on_the_runs(account),
    ]
    if account.unbounded:
        reading.append(
            "Choose In proportions to see where the shares of a growing population settle."
        )
    reading += [*notes, *account.omissions, *_notes(lowered, found)]
    if not found:
        return Result(data, tuple(reading), account.warnings)
    return Result(
        data,
        tuple(reading),
        account.warnings,
        tables=(_states(found), _roots_table(found)),
        figures=(_roots_figure(model, found),),
        caveats=notes,
    )


def _name(e: Equilibrium) -> str:
    if not e.problem.infected.any():
        return "Equilibrium"
    return "Extinction" if e.extinct else e.kind.capitalize()


def _labelled(found: tuple[Equilibrium, ...]) -> dict[str, Equilibrium]:
    names = [_name(e) for e in found]
    labelled = {}
    for place, (name, e) in enumerate(zip(names, found, strict=True)):
        number = f" {names[: place + 1].count(name)}" if names.count(name) > 1 else ""
        labelled[name + number] = e
    return labelled


def _sizes(e: Equilibrium) -> dict[str, float | None]:
    equations = e.field.lowered.equations
    growing = {*e.growing, *(n for n, own in equations.drawn.items() if set(own) & {*e.growing})}
    sizes = equations.with_totals(dict(e.state))
    return {name: None if name in growing else size for name, size in sizes.items()}


def _data(e: Equilibrium) -> dict[str, Any]:
    data = {
        "kind": e.kind,
        "state": _sizes(e),
        "stable": None if e.marginal else e.stable,
        "leading_root": [e.roots[0].real, abs(e.roots[0].imag)] if e.roots.size else None,
        "continuum": e.continuum,
        "extinct": e.extinct,
    }
    return data if e.growth_rate is None else data | {"growth_rate": e.growth_rate}


def _stability(e: Equilibrium) -> str:
    return "marginal" if e.marginal else "stable" if e.stable else "unstable"


def _headline(model: Model, found: dict[str, Equilibrium], account: LongRunStates) -> str:
    stable = [label.lower() for label, e in found.items() if e.stable]
    # An endemic continuum is news unless one of its stable equilibria is listed.
    shown = any(e.continuum and e.stable and e.kind == "endemic" for e in found.values())
    others = [
        a
        for a in account.attractors
        if a.equilibrium is None and (not a.continuum or (a.endemic and not shown))
    ]
    also = f" Runs {'also ' * bool(stable)}settle on {names_of(model, others)}." if others else ""
    if not found:
        return f"No equilibrium was found.{also}"
    if len(found) == 1:
        ((label, only),) = found.items()
        kind = "" if label == "Equilibrium" else f"{label.lower()}"
        if only.continuum:
            return f"A continuum of {kind + ' ' if kind else ''}equilibria was found.{also}"
        return (
            f"One equilibrium was found: {kind + ', and ' if kind else ''}{_stability(only)}.{also}"
        )
    if len(stable) > 1:
        verdict = f"{listed(stable)} are stable" if len(stable) < 4 else f"{len(stable)} are stable"
        verdict += ", so the outcome depends on the start"
    elif stable:
        verdict = f"{stable[0]} is the stable one"
    else:
        verdict = f"none is {'clearly ' * any(e.marginal for e in found.values())}stable"
    return f"{len(found)} equilibria were found: {verdict}.{also}"


def _cases(e: Equilibrium) -> str:
    equations = e.field.lowered.equations
    populations = infected_by_population(equations)
    if not 1 < len(populations) <= _MOST_POPULATIONS:
        shares = e.growth_rate is not None
        return (
            f"{figure(100 * e.infected)}% infected" if shares else f"{figure(e.infected)} infected"
        )
    return ", ".join(
        f"{sum_of(equations, names)} = {figure(sum(e.state[name] for name in names))}"
        for names in populations
    )


def _details(model: Model, e: Equilibrium) -> str:
    """What tells it from the others of its name."""
    compartments = e.field.lowered.equations.compartments
    details = []
    if e.kind == "endemic":
        details.append(_cases(e))
        absent = e.absent
    else:
        # Those who recover are absent from every disease-free state, which goes without saying.
        hosts = e.problem.hosts
        lost = (hosts @ e.problem.groups @ np.abs(e.y) == 0) @ hosts > 0
        pairs = zip(compartments.values(), lost, strict=False)
        absent = () if e.extinct else tuple(c.name for c, gone in pairs if gone and not c.infected)
    details += [f"no {some_of(absent)}".replace(" and ", " or ", len(absent) < 5)] if absent else []
    if e.growth_rate:
        change = "doubles" if e.growth_rate > 0 else "halves"
        details.append(f"N {change} in {lasting(model, math.log(2) / abs(e.growth_rate), 3)}")
    return f" ({'; '.join(details)})" if details else ""


def _sentence(model: Model, label: str, e: Equilibrium) -> str:
    label += _details(model, e)
    if e.marginal:
        return f"{label}: its leading root has no real part, so the roots can't decide stability."
    if e.by_proportions:
        fate = (
            "the proportions settle where it keeps falling"
            if e.stable
            else "from some starts it keeps falling"
        )
        return f"{label}: {_stability(e)}. Once the population is small, {fate}."
    if not e.roots.size or not np.isfinite(e.roots[0]):
        return f"{label}: {_stability(e)}."
    root = complex(e.roots[0])
    fate = "slowest small disturbance halves" if e.stable else "fastest small disturbance doubles"
    swing = ""
    if abs(root.imag) > 1e-3 * abs(root.real):
        swing = f", swinging with a period of {lasting(model, 2 * math.pi / abs(root.imag), 3)}"
    time = lasting(model, math.log(2) / abs(root.real), 3)
    return f"{label}: {_stability(e)}. The {fate} in {time}{swing}."


def _notes(lowered: Lowered, found: dict[str, Equilibrium]) -> list[str]:
    notes = []
    if any(e.continuum for e in found.values()):
        notes.append(
            "Where a run ends on the continuum depends on the start. One of its equilibria is "
            "shown, and the stability is that one's, leaving out moves along the continuum."
        )
    if growing := tuple(sorted({name for e in found.values() for name in e.growing})):
        notes.append(f"Nothing depends on {some_of(growing)}, so no steady size is given for it.")
    if holds := hold_times(lowered.equations):
        over = "over the listed hold times" if holds[0].op == "list" else "from hold to hold"
        notes.append(
            f"Stability is that of the map {over}; "
            "each root is a multiplier's logarithm per unit time."
        )
    if any(e.field.meshed for e in found.values()):
        notes.append(
            "Ages and delays give infinitely many roots. The rightmost is shown, and those that "
            "agree between two meshes."
        )
    return notes


def _states(found: dict[str, Equilibrium]) -> Table:
    every = list(found.values())
    sizes = [_sizes(e) for e in every]
    leading = [e.roots[0] if e.roots.size else complex(math.nan, math.nan) for e in every]
    columns: dict[str, tuple[Cell, ...]] = {
        "Kind of equilibrium": tuple(found),
        "Local stability": tuple(map(_stability, every)),
        **{name: tuple(own[name] for own in sizes) for name in sizes[0]},
        "Leading root, real": tuple(float(root.real) for root in leading),
        "Leading root, imaginary": tuple(abs(float(root.imag)) for root in leading),
    }
    if every[0].growth_rate is not None:
        columns["Growth rate of N"] = tuple(e.growth_rate for e in every)
    return Table("equilibria", "Equilibria", columns)


def _roots_table(found: dict[str, Equilibrium]) -> Table:
    roots = np.concatenate([e.roots for e in found.values()])
    labels = tuple(label for label, e in found.items() for _ in e.roots)
    return Table(
        "roots", "Roots", {"Equilibrium": labels, "Real": roots.real, "Imaginary": roots.imag}
    )


def _roots_figure(model: Model, found: dict[str, Equilibrium]) -> Figure:
    layers: list[Layer] = [Mark("", "x", 0.0)]
    for number, (label, e) in enumerate(found.items()):
        roots = e.roots[np.isfinite(e.roots)]
        colour = CYCLE[number % len(CYCLE)]
        layers.append(
            Points(label, roots.real, roots.imag, colour, "circle" if e.stable else "open circle")
        )
    unit = f" (per {model.time_unit})" if model.time_unit else ""
    return Figure("roots", "Roots", Axis(f"Real part{unit}"), Axis("Imaginary part"), tuple(layers))
