"""Variants of a model's equations, for the analyses to work on.

    with_transmission   every infection flow times a factor k
    with_forcing        each function of time u(t) as ū + ε (u(t) − ū), where ū is its mean
    unforced            ε = 0 if the rates are periodic, and otherwise u(t) as u(start)
    with_importation    a constant inflow to every infected compartment
    holding             held values as constants, for the Jacobian's sake

The factors k and ε are inputs, so changing them compiles nothing.
"""

from collections.abc import Callable
from dataclasses import replace

from engine.algebra.graph import along, ordered, outermost, rewrite, substitute
from engine.algebra.operations import JUMPS
from engine.algebra.terms import TIME, ZERO, Needs, Term, apply, given, truth
from engine.analysis.dynamics.vector_field import VectorField
from engine.analysis.reproduction.infected import reinfections
from engine.analysis.reproduction.seasonal import aperiodicity, declared_period, over_one_period
from engine.lowering.equations import START, Equations, Lowered, LoweredFlow
from engine.solvers.caching import cached

TRANSMISSION = "transmission factor"
FORCING = "forcing strength"
_IMPORTATION = "imported cases"
# A power of two so large that every float times it is a whole number.
_EXACT = 2.0**600
# Rates that differ by less than this part from one period to the next count as periodic.
_APERIODICITY = 0.02


def terms_of(equations: Equations) -> list[Term]:
    stays = [term for p in equations.compartments.values() if p.stay for term in p.stay.arguments]
    return [*stays, *(term for t in equations.flows for term in (t.value, t.flux))]


def rewritten(equations: Equations, change: Callable[[list[Term]], list[Term]]) -> Equations:
    old = terms_of(equations)
    new = dict(zip(old, change(old), strict=True))
    compartments = {
        name: replace(p, stay=p.stay._replace(arguments=tuple(new[a] for a in p.stay.arguments)))
        if p.stay
        else p
        for name, p in equations.compartments.items()
    }
    flows = tuple(replace(t, value=new[t.value], flux=new[t.flux]) for t in equations.flows)
    return replace(equations, compartments=compartments, flows=flows)


@cached(16)
def _with_factor(equations: Equations, reinfection: bool) -> Equations:
    factor = given(TRANSMISSION)
    again = reinfections(equations) if reinfection else ()
    flows = tuple(
        replace(t, value=factor * t.value, flux=factor * t.flux)
        if t.infection or t.name in again
        else t
        for t in equations.flows
    )
    return replace(equations, flows=flows)


def with_transmission(lowered: Lowered, factor: float = 1.0, reinfection: bool = False) -> Lowered:
    """Every infection flow times the input TRANSMISSION. A second call only sets the factor.

    With `reinfection`, so are the contacts that move the infected on.
    """
    equations = lowered.equations
    if TRANSMISSION not in lowered.inputs:
        equations = _with_factor(equations, reinfection)
    return Lowered(equations, {**lowered.inputs, TRANSMISSION: [factor]}, lowered.run)


@cached(16)
def _with_importation(equations: Equations) -> Equations:
    inflow = given(_IMPORTATION)
    flows = (
        LoweredFlow(f"{_IMPORTATION} to {name}", (), name, "total", inflow, inflow, False, False)
        for name, compartment in equations.compartments.items()
        if compartment.infected
    )
    return replace(equations, flows=(*equations.flows, *flows))


def with_importation(lowered: Lowered, inflow: float) -> Lowered:
    inputs = {**lowered.inputs, _IMPORTATION: [inflow]}
    return Lowered(_with_importation(lowered.equations), inputs, lowered.run)


def _is_forcing(term: Term) -> bool:
    others = term.needs & ~(Needs.TIME | Needs.INPUT | Needs.SETTING)
    return bool(term.needs & Needs.TIME) and not others and term.op != "list"


@cached(16)
def _about_means(equations: Equations, steady: bool) -> tuple[Equations, list[Term]]:
    def weighed(term: Term, args: list[Term]) -> Term | None:
        if term.op == "if" and _is_forcing(args[0]) and not _is_forcing(term):
            return truth(args[0]) * args[1] + (1 - truth(args[0])) * args[2]
        return None

    plain = rewritten(equations, lambda terms: rewrite(terms, weighed, Needs.TIME))
    forcings = outermost(terms_of(plain), _is_forcing)
    means = {term: given("forcing means", k) for k, term in enumerate(forcings)}
    if not steady:
        means = {term: mean + given(FORCING) * (term - mean) for term, mean in means.items()}
    # Given as already rewritten, so that the walk doesn't enter them.
    new = rewritten(plain, lambda terms: rewrite(terms, lambda *_: None, Needs.TIME, dict(means)))
    return replace(new, period=None) if steady else new, forcings


def with_forcing(lowered: Lowered, period: float, steady: bool = False) -> Lowered:
    """Each function of time swings about its mean by the input FORCING, or not at all."""
    equations, forcings = _about_means(lowered.equations, steady)
    times, weights = over_one_period(VectorField(lowered, 1), period)
    means = [along(f, TIME, lowered.run.start + times, lowered.inputs) @ weights for f in forcings]
    inputs = {**lowered.inputs, "forcing means": means, FORCING: [1.0]}
    return Lowered(equations, inputs, lowered.run)


@cached(16)
def _at_start(equations: Equations) -> Equations:
    return replace(rewritten(equations, lambda t: substitute(t, {TIME: START})), period=None)


@cached(16)
def _is_timed(equations: Equations) -> bool:
    return any(term.needs & Needs.TIME for term in terms_of(equations))


def is_timed(lowered: Lowered) -> bool:
    return _is_timed(lowered.equations)


def forcing_period(lowered: Lowered) -> float | None:
    """The declared period, if the rates change and do repeat with it."""
    period = declared_period(lowered) if is_timed(lowered) else None
    if period and aperiodicity(VectorField(lowered, 1), period) <= _APERIODICITY:
        return period
    return None


def unforced(lowered: Lowered) -> tuple[Lowered, tuple[str, ...]]:
    """Periodic rates at their means and other rates as at the start, and sentences to say so."""
    notes = ("Interventions are left out.",) if lowered.equations.events else ()
    if not is_timed(lowered):
        return lowered, notes
    if period := forcing_period(lowered):
        note = (
            "This is the model with each periodic term at its mean, and the forced model may "
            "behave otherwise. The studies Cycle and Attractors take the forcing as it is."
        )
        return with_forcing(lowered, period, steady=True), (note, *notes)
    note = "The rates change with time, and this is the model with the rates of the start."
    return lowered._replace(equations=_at_start(lowered.equations)), (note, *notes)


@cached(16)
def switched_flow(equations: Equations) -> str | None:
    """The first flow that jumps as the state passes a level, as `if(I > c, ...)` does."""

    def switches(term: Term) -> bool:
        # A test against zero, as in if(N > 0, ...), only guards a division.
        guard = ZERO in term.args and all(arg.op != "sub" for arg in term.args)
        return term.op in JUMPS and bool(term.needs & Needs.STATE) and not guard

    if not any(map(switches, ordered(terms_of(equations)))):
        return None
    return next((t.name for t in equations.flows if any(map(switches, ordered([t.value])))), None)


@cached(16)
def hold_times(equations: Equations) -> tuple[Term, ...]:
    """Each interval, or list of times, by which something is held."""
    return tuple(dict.fromkeys(t.args[1] for t in ordered(terms_of(equations)) if t.op == "held"))


@cached(16)
def holding(equations: Equations, times: Term) -> Equations:
    """The same values, but the Jacobian takes what is held by `times` for a constant."""

    def constant(term: Term, args: list[Term]) -> Term | None:
        # At this size floor changes no float, and its derivative is zero.
        held = term.op == "held" and term.args[1] is times
        return apply("floor", args[0] * _EXACT) / _EXACT if held else None

    return rewritten(equations, lambda terms: rewrite(terms, constant, Needs.STATE))


def without_events(lowered: Lowered) -> Lowered:
    return lowered._replace(equations=_without_events(lowered.equations))


@cached(8)
def _without_events(equations: Equations) -> Equations:
    return replace(equations, events=()) if equations.events else equations
