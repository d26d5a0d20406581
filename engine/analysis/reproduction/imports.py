"""Infection from outside: imported cases, an outside force of infection, a seed at some time.

While it goes on, no state is free of disease, and no number decides whether the infection dies out
(Brauer and van den Driessche 2001). The R0 that is usually quoted is that of the model without it.
A flow φ that is also a contact, as β (I + ι) S / N is, keeps φ(x) - φ(0) of the infected x.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from engine.algebra.graph import numbers, ordered, rebuilt, substitute
from engine.algebra.terms import SUMS, ZERO, Needs, Term
from engine.analysis.dynamics.vector_field import VectorField
from engine.analysis.reproduction.marks import marks_for
from engine.analysis.reproduction.transmission_graph import falls_with
from engine.lowering.equations import Equations, Lowered
from engine.solvers.caching import cached

_ELEMENTS = 4
"""Of the age mesh. A coarse one tells whether a flow runs."""


def imports(lowered: Lowered) -> dict[str, Term]:
    """The flows that infect without the infected, each with the flux that it has without them."""
    equations = lowered.equations
    drawn = marks_for(lowered).graph.imports
    names = {own for name in drawn for own in equations.members.get(name, (name,))}
    infected = _infected(equations)
    outside = {
        flow.name: _from_outside(flow.flux, infected)
        for flow in equations.flows
        if flow.name in names and flow.target in infected and infected.isdisjoint(flow.sources)
    }
    return {name: flux for name, flux in outside.items() if not _may_cancel(flux, infected)}


def _may_cancel(flux: Term, infected: Collection[str]) -> bool:
    """As N - S - R does, which is another way to write I."""
    taken = (term.args[-1] for term in ordered([flux]) if term.op in ("sub", "neg"))
    sizes = (term for term in ordered(taken) if term.op in ("total", *SUMS))
    return flux is ZERO or any(size.key not in infected for size in sizes)


def running(lowered: Lowered, names: Collection[str]) -> list[str]:
    """Those that run at the start, or would if every uninfected compartment were occupied."""
    field = VectorField(lowered, _ELEMENTS)
    fluxes = field.value(np.where(field.infected, 0.0, field.initial + 1), "fluxes")
    flows = zip(lowered.equations.flows, fluxes, strict=True)
    return [flow.name for flow, flux in flows if flow.name in names and flux > 0]


def stopped_by_events(lowered: Lowered, outside: Mapping[str, Term]) -> list[str]:
    """Those that vanish with the parameters that some event sets to zero."""
    zeroed = {
        target: ZERO
        for event in lowered.equations.events
        for target, value in event.assignments
        if target.op == "setting" and not value.needs & ~Needs.INPUT
        if numbers([value], lowered.inputs) == [0]
    }
    return [name for name, flux in outside.items() if substitute([flux], zeroed)[0] is ZERO]


def without_imports(lowered: Lowered, names: Collection[str]) -> Lowered:
    contacts = (name for name, drivers in marks_for(lowered).graph.imports.items() if drivers)
    members = lowered.equations.members
    mixed = frozenset(own for name in contacts for own in members.get(name, (name,)))
    return lowered._replace(equations=_without(lowered.equations, frozenset(names), mixed))


# Equations are compiled once for each object, so equal arguments must give the same one.
@cached(16)
def _without(equations: Equations, names: frozenset[str], mixed: frozenset[str]) -> Equations:
    infected = _infected(equations)

    def local(name: str, term: Term) -> Term:
        return term - _from_outside(term, infected) if name in mixed else ZERO

    flows = (
        replace(flow, value=local(flow.name, flow.value), flux=local(flow.name, flow.flux))
        if flow.name in names
        else flow
        for flow in equations.flows
    )
    return replace(equations, flows=tuple(flows))


def _infected(equations: Equations) -> set[str]:
    return {name for name, compartment in equations.compartments.items() if compartment.infected}


def _from_outside(root: Term, infected: Collection[str]) -> Term:
    """With the infected at zero where they add to it. They still dilute ι S / N and e (1 - I)."""
    # Each term has one form for where the root rises with it, and one for where it falls.
    new: dict[tuple[Term, bool], Term] = {}
    for term in ordered([root], lambda term: term.needs & Needs.STATE):
        counts_infected = term.op in ("total", *SUMS) and term.key in infected
        for rises in (True, False):
            args = [new.get((x, rises != falls_with(term, k)), x) for k, x in enumerate(term.args)]
            new[term, rises] = ZERO if counts_infected and rises else rebuilt(term, args)
    return new.get((root, True), root)
