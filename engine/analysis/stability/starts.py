"""Starts spread over the feasible region, the same ones each time."""

from collections.abc import Collection, Mapping

import numpy as np

from engine.algebra.graph import ordered
from engine.analysis.equilibria.variants import terms_of
from engine.lowering.equations import Lowered, initial_size
from engine.solvers.solve import connected_parts

State = dict[str, float]

# Shares of a population that start infected.
_FEW = (1e-4, 0.1)
_MANY = (0.95, 0.2)
# A recruited population starts between these multiples of its disease-free size.
_TOTALS = (0.3, 1.5)
# Of the Dirichlet distribution that splits people among compartments. Below 1 it favours corners.
_EVENNESS = 0.6
_LEAST_SHARE = 1e-3


def own_start(lowered: Lowered) -> State:
    return {
        name: lowered.inputs[initial_size(name).key[0]][0]
        for name in lowered.equations.compartments
    }


def started_at(lowered: Lowered, state: Mapping[str, float]) -> Lowered:
    sizes = {initial_size(name).key[0]: [size] for name, size in state.items()}
    return lowered._replace(inputs={**lowered.inputs, **sizes})


def active_compartments(lowered: Lowered) -> list[str]:
    """All but those, such as the dead, that only fill and that nothing depends on."""
    equations = lowered.equations
    terms = ordered(terms_of(equations))
    read = {term.key for term in terms if term.op in ("total", "weighted", "finishing")}
    return [
        n
        for n, p in equations.compartments.items()
        if p.infected or n in read or equations.leaving(n)
    ]


def _populations(lowered: Lowered) -> list[list[str]]:
    names = active_compartments(lowered)
    parts = connected_parts(lowered.equations, names)
    return [[n for n in names if parts[n] == part] for part in sorted(set(parts.values()))]


def _is_recruited(lowered: Lowered, names: list[str]) -> bool:
    """Whether people come in regardless of how many there are, so that no total is kept."""
    return any(
        not flow.sources
        and flow.target in names
        and not any(term.op == "total" and term.key in names for term in ordered([flow.flux]))
        for flow in lowered.equations.flows
    )


def spread_starts(
    lowered: Lowered, typical: State, count: int, vary_totals: bool, empty: Collection[str] = ()
) -> list[State]:
    """From nearly nobody infected to nearly everybody. A closed population keeps its total."""
    random = np.random.default_rng(0)
    compartments = lowered.equations.compartments
    own = own_start(lowered)
    starts = []
    for prevalence in _prevalences(count):
        state = own | dict.fromkeys(empty, 0.0)
        for names in _populations(lowered):
            whole = sum(own[name] for name in names) or sum(typical[name] for name in names)
            if _is_recruited(lowered, names):
                whole = sum(typical[name] for name in names) or whole or 1.0
                whole *= random.uniform(*_TOTALS) if vary_totals else 1
            sick = [name for name in names if compartments[name].infected and name not in empty]
            healthy = [name for name in names if not compartments[name].infected]
            ill = prevalence if sick and healthy else float(bool(sick))
            for group, share in ((sick, ill), (healthy, 1 - ill)):
                split = (
                    _LEAST_SHARE + random.dirichlet(np.full(len(group), _EVENNESS))
                    if group
                    else np.ones(0)
                )
                sizes = whole * share * split / (split.sum() or 1)
                state |= dict(zip(group, sizes.tolist(), strict=True))
        starts.append(state)
    return starts


def infected_starts(lowered: Lowered, disease_free: State, count: int) -> list[State]:
    """The disease-free state with a share of everyone infected, so no class is above its level."""
    random = np.random.default_rng(0)
    compartments = lowered.equations.compartments
    starts = []
    for prevalence in _prevalences(count):
        state = dict(disease_free)
        for names in _populations(lowered):
            if sick := [name for name in names if compartments[name].infected]:
                whole = sum(disease_free[name] for name in names) or 1.0
                state |= {name: disease_free[name] * (1 - prevalence) for name in names}
                sizes = whole * prevalence * random.dirichlet(np.ones(len(sick)))
                state |= dict(zip(sick, sizes.tolist(), strict=True))
        starts.append(state)
    return starts


def _prevalences(count: int) -> list[float]:
    """Many and few in turn, beginning with the extremes."""
    few = np.geomspace(*_FEW, count // 2)
    many = np.linspace(*_MANY, count - count // 2)
    return [float((few if k % 2 else many)[k // 2]) for k in range(count)]
