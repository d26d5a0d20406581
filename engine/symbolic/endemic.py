"""Equilibria in closed form, checked against those that were found numerically.

They are taken face by face: each set of occupied compartments has its own polynomial.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import sympy

from engine.errors import ComputationError
from engine.model.parts import Model
from engine.progress import Progress
from engine.symbolic.balances import Balances
from engine.symbolic.endemic_forms import (
    EMPTY,
    EndemicForms,
    EquilibriumFormulas,
    Formula,
    State,
    checked_texts,
)
from engine.symbolic.endemic_polynomial import (
    EndemicPolynomial,
    held_parameters,
    live_compartments,
    sample_of,
)
from engine.symbolic.formula import SYMBOLIC_FAULTS
from engine.symbolic.glossary import Glossary
from engine.symbolic.rest_state import solve_rest_state
from engine.symbolic.samples import Sample
from engine.symbolic.source import NoFormula
from engine.text.sentences import listed

FAULTS = (NoFormula, ComputationError, *SYMBOLIC_FAULTS)
_MOST_FACES = 4


def equilibrium_formulas(
    model: Model, states: Sequence[State], progress: Progress
) -> EquilibriumFormulas:
    """`states` are the model's equilibria, as sizes by compartment. Raises only Cancelled."""
    formulas: list[Formula | None] = [None] * len(states)
    try:
        sample = sample_of(model, progress)
    except FAULTS:
        return EquilibriumFormulas(formulas)
    compartments = sample.found.field.lowered.equations.compartments
    live = live_compartments(sample)
    faces: dict[tuple[str, ...], list[int]] = {}
    for k, state in enumerate(states):
        least = EMPTY * max((state[name] for name in live), default=0.0)
        occupied = tuple(name for name in live if state[name] > least)
        if any(compartments[name].infected for name in occupied):
            faces.setdefault(occupied, []).append(k)
        elif not occupied:
            formulas[k] = dict.fromkeys(live, "0")
        else:
            formulas[k] = _disease_free(sample, state, progress)
    parts = []
    # Below the threshold there is no endemic state, but its formula shows why.
    for occupied, numbers in list(faces.items())[:_MOST_FACES] or [(tuple(live), [])]:
        try:
            polynomial = EndemicPolynomial(sample, occupied, progress)
            part = EndemicForms(polynomial).presented([states[k] for k in numbers])
        except FAULTS:
            continue
        for k, formula in zip(numbers, part.formulas, strict=True):
            formulas[k] = formula and dict.fromkeys(live, "0") | formula
        absent = [name for name in live if name not in occupied]
        absent = [name for name in absent if compartments[name].infected] or absent
        if not numbers:
            none = "No endemic equilibrium was found at these values; its equations are shown."
            part = part._replace(
                reading=(none, *(s for s in part.reading if "closed form" not in s))
            )
        parts.append(_without(part, absent) if absent else part)
    return EquilibriumFormulas(
        formulas,
        tuple(line for part in parts for line in part.mathematics),
        tuple(sentence for part in parts for sentence in part.reading),
        tuple(line for part in parts for line in part.lines),
    )


def _without(part: EquilibriumFormulas, absent: list[str]) -> EquilibriumFormulas:
    heading = f"Without {listed(absent)}"
    first, *rest = part.mathematics
    return part._replace(
        mathematics=(replace(first, caption=f"{heading}. {first.caption}"), *rest),
        reading=tuple(f"{heading}, {text[0].lower()}{text[1:]}" for text in part.reading[:1]),
        lines=(f"{heading}:", *part.lines),
    )


def _disease_free(sample: Sample, state: State, progress: Progress) -> Formula | None:
    if not sample.found.at_rest or math.isnan(sample.found.r0) or sample.found.field.time_dependent:
        return None
    try:
        glossary = Glossary([sample], progress)
        balances = Balances(glossary, held_parameters(sample))
        solve_rest_state(balances, balances.movements())
        totals = {
            name: sympy.Add(*(node.size for node in nodes if node in balances.healthy))
            for name, nodes in balances.nodes.items()
        }
        return checked_texts(glossary, totals, state)
    except FAULTS:
        return None
