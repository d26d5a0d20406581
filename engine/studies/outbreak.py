"""The `outbreak` study: growth rate, herd immunity, critical coverage and final size."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.analysis.reproduction.basic import Reproduction, reproduction
from engine.analysis.reproduction.final_size import FinalSize, NoFinalSize, Relation, final_size
from engine.analysis.reproduction.growth import has_lags
from engine.analysis.reproduction.herd_immunity import HerdImmunity, herd_immunity
from engine.analysis.reproduction.vaccination import Programme, vaccination_programmes
from engine.errors import InputError, Place, Problem
from engine.figures.description import Axis, Figure, Line, Mark, Points
from engine.lowering.lower import lower
from engine.model.parts import Model
from engine.model.time_units import plural
from engine.progress import Progress
from engine.result import MathLine, Offer, Result
from engine.studies.deciding_numbers import (
    AT_THRESHOLD,
    beyond_small_outbreaks,
    early_growth,
    per_time,
)
from engine.studies.study import option
from engine.text.numbers import beside_one, figure
from engine.text.sentences import listed
from engine.typeset import notation
from engine.typeset.latex import LatexWriter

_R0 = r"\mathcal{R}_0"
_CURVE_POINTS = 201
_MOST_NAMED = 4
_SAME = 1e-7
_UNSTABLE = "All this is for a disease-free state that the population may leave."


@dataclass(frozen=True)
class Options:
    efficacy: float = option(
        "number", "Vaccine efficacy", "the share of the vaccinated who become immune", default=1.0
    )


def run(model: Model, options: Options, progress: Progress) -> Result:
    if not 0 < options.efficacy <= 1:
        cause = "it must be above 0, and at most 1."
        raise InputError(Problem(Place("option", "efficacy"), cause))
    found = reproduction(lower(model), progress.part(0, 0))
    immunity = _immunity(model, found, options.efficacy)
    if not found.stable:
        immunity = replace(immunity, reading=(_UNSTABLE, *immunity.reading), caveats=(_UNSTABLE,))
    size = _final_size(model, found, progress)
    result = _joined(
        Result({"r0": found.r0}, immunity.reading, found.warnings),
        Result(reading=found.notes, caveats=found.notes),
        _growth(model, found, progress),
        size,
        replace(immunity, reading=()),
    )
    progress.preview(result)
    large = beyond_small_outbreaks(found, lower(model), progress)
    after = len(immunity.reading)
    result = replace(result, reading=(*result.reading[:after], *large, *result.reading[after:]))
    return _joined(result, _programmes(model, found, progress))


def _joined(*parts: Result) -> Result:
    return Result(
        {key: value for part in parts for key, value in part.data.items()},
        tuple(sentence for part in parts for sentence in part.reading),
        tuple(warning for part in parts for warning in part.warnings),
        tuple(line for part in parts for line in part.mathematics),
        figures=tuple(one for part in parts for one in part.figures),
        offers=tuple(offer for part in parts for offer in part.offers),
        caveats=tuple(sentence for part in parts for sentence in part.caveats),
    )


def _per_cent(share: float) -> str:
    """With enough digits that nearly everyone doesn't read as everyone."""
    return f"{100 * float(beside_one(share, 3).replace(',', '')):.9g}%"


def _typeset(value: float) -> str:
    return LatexWriter().write(notation.number(float(f"{value:.5g}")))


def growth_data(rate: float | None) -> dict[str, float | None]:
    doubling = math.log(2) / rate if rate is not None and rate > 0 else None
    return {"growth_rate": rate, "doubling_time": doubling}


def growth_reading(model: Model, found: Reproduction, rate: float) -> str:
    time = f"{figure(math.log(2) / abs(rate), 3)} {plural(model.time_unit) or 'units of time'}"
    over = ", on average over the seasons" if found.period else ""
    when = "Once the uninfected have settled, a" if found.at_first else "A"
    return (
        f"{when} small outbreak {'doubles' if rate > 0 else 'halves'} every {time}{over}: its "
        f"growth rate is {figure(rate)} {per_time(model)}."
    )


def _growth(model: Model, found: Reproduction, progress: Progress) -> Result:
    if abs(found.r0 - 1) < AT_THRESHOLD:
        return Result(growth_data(0.0), ("R₀ = 1: a small outbreak has a growth rate of 0.",))
    rate = early_growth(found, progress)
    if not rate:
        reading = f"R₀ = {beside_one(found.r0)}, but no exponential rate of growth was found."
        reading = reading if found.r0 else "R₀ = 0: the first few cases cause none."
        return Result(growth_data(None), (reading,))
    caption = "The growth rate r: the Floquet exponent of the infected"
    lines = [MathLine("r", caption, (_typeset(rate),))]
    if not (found.period or "held" in found.field.lowered.equations.operations):
        caption = "The growth rate r solves the Euler–Lotka equation"
        caption += ", in which a lag d is a factor exp(−r d)" if has_lags(found) else ""
        equation = r"\rho\left(\mathbf{F}\,(\mathbf{V} + r\,\mathbf{I})^{-1}\right)"
        lines = [MathLine(equation, caption, ("1",)), replace(lines[0], caption="")]
    left, caption = ("T_2", "The doubling time") if rate > 0 else ("T_{1/2}", "The halving time")
    time = _typeset(math.log(2) / abs(rate))
    lines.append(MathLine(left, caption, (rf"\dfrac{{\ln 2}}{{|r|}} = {time}",)))
    reading = growth_reading(model, found, rate)
    return Result(growth_data(rate), (reading,), mathematics=tuple(lines))


def _named(found: Reproduction, compartments: tuple[str, ...]) -> str:
    """As they are drawn."""
    drawn = found.field.lowered.equations.drawn
    names = [n for n, own in drawn.items() if not {n, *own}.isdisjoint(compartments)]
    return listed(names) if len(names) <= _MOST_NAMED else "the susceptible"


def _final_size(model: Model, found: Reproduction, progress: Progress) -> Result:
    try:
        size = final_size(lower(model), found, progress)
    except NoFinalSize as reason:
        data = {"final_size": None, "attack_rate": None}
        return Result(data, (f"No final size is given: {reason}.",))
    share = size.cases / size.at_risk if size.at_risk else 0.0
    reading = [
        f"From the model's start, {_per_cent(share)} of {_named(found, size.hosts)} are infected "
        f"in the end (the attack rate): a final size of {figure(size.cases)}."
    ]
    result = Result({"final_size": size.cases, "attack_rate": share}, tuple(reading))
    if size.relation is None or not found.r0:
        remark = "That is from a run to the end, as the final-size relation doesn't fit this model."
        return replace(result, reading=(*reading, remark))
    plot = _attack_rates(found.r0, size, size.relation)
    return replace(result, mathematics=_relation(size, size.relation), figures=(plot,))


def _attack_rates(r0: float, size: FinalSize, relation: Relation) -> Figure:
    r0s = np.linspace(0, max(3, 1.5 * r0), _CURVE_POINTS)
    shares = np.array([relation.infected(x / r0).sum() for x in r0s]) / size.at_risk
    layers = (
        Line("Attack rate", r0s, 100 * shares),
        Points("Now", np.array([r0]), np.array([100 * size.cases / size.at_risk])),
    )
    axes = Axis("R₀, as all transmission is scaled"), Axis("Infected in the end (%)")
    return Figure("final_size", "Final size", *axes, layers)


def _relation(size: FinalSize, relation: Relation) -> tuple[MathLine, ...]:
    if len(size.hosts) > 1:
        caption = (
            "The final-size relation. A is the exposure of each kind of host to one case of each "
            "kind, and c that to the first cases"
        )
        terms = (r"\sum_j A_{ij}\,\left(S_j(0) - S_j(\infty)\right)", "+ c_i")
        return (MathLine(r"\ln\dfrac{S_i(0)}{S_i(\infty)}", caption, terms),)
    s = LatexWriter(size.hosts).write(notation.name(size.hosts[0]))
    caption = "The final-size relation, where c is the exposure to the first cases"
    terms = (rf"A\,\left({s}(0) - {s}(\infty)\right)", "+ c")
    return (
        MathLine(rf"\ln\dfrac{{{s}(0)}}{{{s}(\infty)}}", caption, terms),
        MathLine("A", terms=(rf"{_R0} / {{{s}}}^{{*}} = {_typeset(relation.exposure[0, 0])}",)),
        MathLine("c", terms=(_typeset(relation.seed[0]),)),
        MathLine(rf"{s}(\infty)", terms=(_typeset(size.at_risk - size.cases),)),
    )


def _immunity(model: Model, found: Reproduction, efficacy: float) -> Result:
    if found.r0 < 1 + AT_THRESHOLD:
        data = {"herd_immunity": 0.0, "critical_coverage": 0.0}
        when = "Once the uninfected have settled, a" if found.at_first else "A"
        return Result(data, (f"{when} small outbreak needs no more immunity to stop it.",))
    vectors = [c.name for c in model.compartments if c.kind == "vector"]
    thresholds = herd_immunity(found, vectors)
    nothing = {"herd_immunity": None, "critical_coverage": None}
    if not thresholds:
        return Result(nothing, ("No herd-immunity threshold was found for this kind of model.",))
    (hosts, share), *others = thresholds
    asides = tuple(
        f"Protecting {_named(found, other.hosts)} instead would take {_per_cent(other.share)}."
        for other in others[:_MOST_NAMED]
        if math.isfinite(other.share)
    )
    if math.isinf(share):
        reading = f"Even with all of {_named(found, hosts)} immune, a small outbreak would grow."
        return Result(nothing, (reading, *asides))
    coverage = share / efficacy
    sentences = [
        f"The herd-immunity threshold is {_per_cent(share)}: if a larger share of "
        f"{_named(found, hosts)} is made immune, at random, a small outbreak dies out."
    ]
    if efficacy < 1:
        need = f"the critical coverage is {_per_cent(coverage)}"
        need = need if coverage <= 1 else "vaccinating everyone is not enough"
        sentences.append(f"With an efficacy of {_per_cent(efficacy)}, {need}.")
    return Result(
        {"herd_immunity": share, "critical_coverage": coverage},
        (*sentences, *asides),
        mathematics=_immunity_lines(found.r0, thresholds[0], efficacy),
        figures=(_coverages(share, efficacy),),
    )


def _immunity_lines(r0: float, threshold: HerdImmunity, efficacy: float) -> tuple[MathLine, ...]:
    share = threshold.share
    caption = "The herd-immunity threshold"
    forms = {1: rf"1 - \dfrac{{1}}{{{_R0}}} = ", 2: rf"1 - \dfrac{{1}}{{{_R0}^2}} = "}
    fitting = (text for k, text in forms.items() if math.isclose(share, 1 - r0**-k, rel_tol=_SAME))
    form = next(fitting, "")
    if not form:
        caption += ", found numerically, since immunity stops only some of the infections"
    coverage = rf"\dfrac{{H}}{{\varepsilon}} = {_typeset(share / efficacy)}"
    return (
        MathLine("H", caption, (form + _typeset(share),)),
        MathLine("p_c", f"The critical coverage, with the efficacy ε = {efficacy:g}", (coverage,)),
    )


def _coverages(share: float, efficacy: float) -> Figure:
    efficacies = np.linspace(share, 1, _CURVE_POINTS)
    layers = [Line("Critical coverage", 100 * efficacies, 100 * share / efficacies)]
    now = Points("Now", np.array([100 * efficacy]), np.array([100 * share / efficacy]))
    limit = Mark("Least efficacy", "x", 100 * share)
    axes = (
        Axis("Vaccine efficacy (%)", limits=(0, 102)),
        Axis("Coverage needed (%)", limits=(0, 102)),
    )
    return Figure(
        "coverage", "Critical coverage", *axes, (*layers, limit, *[now] * (efficacy >= share))
    )


def _programmes(model: Model, found: Reproduction, progress: Progress) -> Result:
    """The model's own vaccination, if it has any."""
    programmes = vaccination_programmes(model, found, progress)
    parts = [_programme(model, programme, progress) for programme in programmes]
    data = {
        "vaccination": [part.data for part in parts],
        "formula_lines": [line for part in parts for line in part.data["formula_lines"]],
    }
    return replace(_joined(*parts), data=data)


def _programme(model: Model, programme: Programme, progress: Progress) -> Result:
    which, value, coverage = programme
    data: dict[str, Any] = {"parameter": which.name, "value": value, "coverage": coverage}
    data |= {"formula": None, "formula_lines": []}
    if value is None:
        return Result(data, (f"No value of {which.label} was found at which R₀ is 1.",))
    # SymPy takes half a second to load, which the numbers must not wait for.
    from engine.symbolic.critical_value import critical_value

    form = critical_value(model, which, value, 1.0, progress, vaccine=True)
    data |= {"formula": form.text, "formula_lines": list(form.lines)}
    reading = (
        f"In the model, R₀ falls to 1 at {which.label} = {figure(value, 5)} (now "
        f"{figure(which.value, 5)}), which keeps {_per_cent(coverage or 0.0)} of people vaccinated."
    )
    offer = Offer(
        f"Set {which.label} to {figure(value, 5)}", (which.setting(float(f"{value:.10g}")),)
    )
    return Result(data, (reading,), mathematics=form.mathematics, offers=(offer,))
