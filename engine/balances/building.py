"""A system of equations as a model, with the list of what its text leaves unsaid."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from engine import limits
from engine.analysis.reproduction.marks import inferred
from engine.balances.comparison import compare
from engine.balances.expression import Expression, TooLarge, literal, name, negated, text_of
from engine.balances.flows import Arrow, arrows_of
from engine.balances.naming import kinds_of, with_flow_names
from engine.balances.pairing import TALLY, moves_of
from engine.balances.period import period_of
from engine.balances.system import CONSTANTS, Statement, System, constant_value, refusal
from engine.balances.terms import Algebra, built_in_total, factors_of
from engine.balances.trial import NO_VALUE, with_trial_values
from engine.formula.functions import FUNCTIONS
from engine.formula.names import name_fault, names_in
from engine.model.infection import marked
from engine.model.parts import (
    EVERY_COMPARTMENT,
    Compartment,
    CompartmentKind,
    Flow,
    Formula,
    Model,
    Parameter,
    RunSettings,
    Value,
    formula_text,
)

MOST_EQUATIONS = 300
MOST_DEFINITIONS = 3000
_DEEPEST_DELAY = 3
_ROUNDING = 1e-9
"""An initial value such as 1 - 0.9 - 0.1 misses zero by less than this."""


class Missing(NamedTuple):
    name: str
    initial: bool
    """Whether it is a compartment's initial value, rather than a parameter."""
    reason: str = ""

    @property
    def label(self) -> str:
        return f"{self.name}(0)" if self.initial else self.name


def missing_values(system: System) -> list[Missing]:
    known = {*system.derivatives, *system.definitions, "t", *built_in_total(system)}
    known |= CONSTANTS.keys() - system.unknown.keys()
    parameters = [one for one in _used(system) if one not in known]
    initial = [one for one in system.derivatives if one not in system.initial]
    return [Missing(n, n in initial, system.unknown.get(n, "")) for n in (*parameters, *initial)]


def model_of(system: System) -> Model:
    """Checked against the equations before it is returned. Raises InputError."""
    check_system(system)
    try:
        algebra = Algebra(system)
        arrows = arrows_of(algebra, moves_of(algebra))
    except TooLarge as error:
        raise refusal(0, str(error)) from None
    kinds = kinds_of(algebra, arrows)
    counted, total_is_built_in = _counted(algebra, arrows, kinds)
    values = system.values()
    compartments = tuple(
        _compartment(system, one, values, kinds[one], one in counted) for one in system.derivatives
    )
    left = {source for arrow in arrows for source in arrow.sources}
    flows = tuple(_flow(arrow, k, kinds, left) for k, arrow in enumerate(arrows))
    parameters, formulas = _quantities(algebra, arrows, total_is_built_in)
    start = system.start or 0.0
    period = period_of(system)
    model = Model(
        name=system.title or Model().name,
        time_unit=system.time_unit,
        period=None if period is None else _value(period),
        parameters=parameters,
        formulas=formulas,
        compartments=compartments,
        flows=flows,
        events=tuple(system.events),
        run=RunSettings(system.until or start + RunSettings().until, start),
    )
    compare(system, model)
    unnamed = [flow.name for flow, arrow in zip(flows, arrows, strict=True) if not arrow.written]
    return with_flow_names(_with_marks(model), unnamed)


def check_system(system: System) -> None:
    if len(system.derivatives) > MOST_EQUATIONS:
        raise refusal(0, f"a text may have {MOST_EQUATIONS} differential equations.")
    if len(system.definitions) > MOST_DEFINITIONS:
        raise refusal(0, f"a text may define {MOST_DEFINITIONS:,} quantities.")
    for one, statement in (*system.derivatives.items(), *system.definitions.items()):
        for each in (one, *sorted(statement.expression.names - {"t"})):
            if fault := name_fault(each):
                shown = each[: limits.NAME_CHARACTERS]
                raise refusal(statement.line, f"'{shown}' can't be used: {fault}")
        _check_calls(statement)
    depths: dict[str, int] = {}
    for one in system.in_order():
        depths[one] = _delays_within(system.definitions[one].expression, depths)
    for rate in system.derivatives.values():
        if _delays_within(rate.expression, depths) > _DEEPEST_DELAY:
            raise refusal(rate.line, f"delays may lie {_DEEPEST_DELAY} deep within one another.")


def _check_calls(statement: Statement) -> None:
    for part in statement.expression.walk():
        signature = FUNCTIONS.get(part.op)
        if signature and not signature.repeats and len(part.args) != len(signature.arguments):
            raise refusal(statement.line, f"write '{part.op}' as {signature.usage(part.op)}.")


def _delays_within(x: Expression, depths: Mapping[str, int]) -> int:
    inner = max((_delays_within(arg, depths) for arg in x.args), default=depths.get(x.name, 0))
    return inner + (x.op in ("lag", "held"))


def _used(system: System) -> list[str]:
    stated = (*system.derivatives.values(), *system.initial.values(), *system.history.values())
    return system.used([*(each.expression for each in stated), *_also_used(system)])


def _also_used(system: System) -> list[Expression]:
    found = [name(one) for one in system.kept]
    for event in system.events:
        texts = [formula_text(v) for v in (event.at, event.every, event.when) if v is not None]
        texts += [f"{target} + {formula_text(value)}" for target, value in event.assignments]
        found += [name(one) for text in texts for one in names_in(text)]
    return found


def _counted(
    algebra: Algebra, arrows: list[Arrow], kinds: Mapping[str, CompartmentKind]
) -> tuple[set[str], bool]:
    """Who is in N, and whether the text's own N says no more than that."""
    if "N" in algebra.system.definitions and algebra.is_head_count(name("N")):
        members = [part.name for part in algebra.terms_of_sum(name("N"))]
        if len(set(members)) == len(members):
            return set(members), True
    joined = {end for arrow in arrows if arrow.sources for end in (*arrow.sources, arrow.target)}
    moved = {end for a in arrows if a.sources and a.target for end in (*a.sources, a.target)}
    tallies = {one for one in kinds if one not in joined and TALLY.match(one)}
    people = [one for one, kind in kinds.items() if kind == "person" and one not in tallies]
    # Ross's x and y are shares of two populations, and make no sum.
    shares = [one for one in people if one not in moved and _is_share(one, arrows)]
    return set(people) - set(shares[1:]), False


def _is_share(state: str, arrows: list[Arrow]) -> bool:
    """Whether it gains in proportion to one less itself."""
    entries = (arrow for arrow in arrows if arrow.target == state)
    sums = (f.args for arrow in entries for f in factors_of(arrow.value) if f.op == "+")
    return any(
        len(terms) == 2 and negated(name(state)) in terms and 1 in map(literal, terms)
        for terms in sums
    )


def _value(x: Expression) -> Value:
    if x.op == "list" and x.args and all(literal(arg) is not None for arg in x.args):
        return tuple(literal(arg) or 0.0 for arg in x.args)
    plain = literal(x)
    return plain if plain is not None and math.isfinite(plain) else text_of(x)


def _compartment(
    system: System, state: str, values: Mapping[str, float], kind: CompartmentKind, counted: bool
) -> Compartment:
    initial, history = system.initial.get(state), system.history.get(state)
    return Compartment(
        state,
        _value(initial.expression) if initial else NO_VALUE,
        counted=counted,
        history=_value(history.expression) if history else None,
        label=system.labels.get(state, ""),
        signed=initial is not None and constant_value(initial.expression, values) < -_ROUNDING,
        kind=kind,
    )


def _flow(arrow: Arrow, number: int, kinds: Mapping[str, CompartmentKind], left: set[str]) -> Flow:
    persons = {one for one, kind in kinds.items() if kind == "person"}
    everyone = len(arrow.sources) > 1 and set(arrow.sources) == persons
    return Flow(
        arrow.written or f"_flow_{number}_",
        (EVERY_COMPARTMENT,) if everyone else arrow.sources,
        arrow.target,
        "rate" if arrow.per_person else "total",
        _value(arrow.value),
        infection=not arrow.sources and arrow.target in left and _needs_the_rest(arrow),
    )


def _needs_the_rest(entry: Arrow) -> bool:
    """In b x (1 - y), those who are not yet in y are infected, though they have no box."""
    taken = negated(name(entry.target or ""))
    return any(factor.op == "+" and taken in factor.args for factor in factors_of(entry.value))


def _quantities(
    algebra: Algebra, arrows: list[Arrow], total_is_built_in: bool
) -> tuple[tuple[Parameter, ...], tuple[Formula, ...]]:
    """Those that are still used, now that some have become flows or been written out."""
    system = algebra.system
    as_flows = {arrow.written for arrow in arrows} | ({"N"} if total_is_built_in else set())
    kept = replace(
        system, definitions={n: s for n, s in system.definitions.items() if n not in as_flows}
    )
    starts = [each.expression for each in (*system.initial.values(), *system.history.values())]
    used = set(kept.used([*(arrow.value for arrow in arrows), *starts, *_also_used(system)]))
    # A parameter that an event sets changes, and what is worked out from it must follow.
    assigned = {target for event in system.events for target, _ in event.assignments}
    varying = algebra.of_state | system.depending_on(["t", *assigned]) - (
        assigned - algebra.of_state
    )
    parameters, formulas = [], []
    for one, statement in kept.definitions.items():
        if one in used and one in varying:
            formulas.append(Formula(one, _value(statement.expression)))
        elif one in used:
            parameters.append(_parameter(one, statement, as_typed=one in system.kept))
    lacking = [each.name for each in missing_values(system) if not each.initial]
    parameters += [Parameter(one, NO_VALUE) for one in lacking]
    return tuple(parameters), tuple(formulas)


def _parameter(called: str, statement: Statement, *, as_typed: bool) -> Parameter:
    """1 / 14 becomes a number, which has a slider, and is remembered in the note."""
    value, note = _value(statement.expression), statement.note
    number = constant_value(statement.expression, {})
    if isinstance(value, str) and math.isfinite(number) and not as_typed:
        note = f"{note} ({value})" if note else value
        return Parameter(called, number, unit=statement.unit, note=note)
    return Parameter(called, value, unit=statement.unit, note=note)


def _with_marks(model: Model) -> Model:
    """Who is infected follows from the form of the equations, so stand-in values will do."""
    found = inferred(with_trial_values(model)).model
    infected = [c.name for c in found.compartments if c.infected]
    return marked(model, infected, [flow.name for flow in found.flows if flow.infection])
