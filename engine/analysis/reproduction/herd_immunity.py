"""The share of the susceptible that must be immune, chosen at random, to stop a small outbreak.

Immunity in a share p of one population removes that share of its new infections, Fₚ. The threshold
is the p at which ρ((F - p Fₚ) V⁻¹) = 1. Where Fₚ is all of F that is 1 - 1 / R0. For the hosts of a
vector it is 1 - 1 / R0², the type reproduction number of Roberts and Heesterbeek (2003). Infected
births are not in Fₚ, since nobody is immunised before birth.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from engine.analysis.dynamics.vector_field import VectorField
from engine.analysis.reproduction.basic import Reproduction
from engine.analysis.reproduction.infected import Marks, saturates
from engine.analysis.reproduction.marks import marks_for
from engine.analysis.reproduction.next_generation import NextGenerationMatrix, linearise
from engine.analysis.reproduction.transmission_graph import Link, reached
from engine.analysis.reproduction.variants import with_marks


class HerdImmunity(NamedTuple):
    hosts: tuple[str, ...]
    """The susceptible compartments that are made immune."""
    share: float
    """Infinite if making all of them immune is not enough."""


def herd_immunity(found: Reproduction, vectors: Collection[str] = ()) -> list[HerdImmunity]:
    """For R0 > 1. With vectors there is one for each population, the likeliest people first.

    There is none if nothing tells whom immunity would protect, as with inherited infection.
    """
    marks = marks_for(found.field.lowered)
    exposures = [
        link
        for link in marks.graph.links
        if link.name in marks.infections and (link.hosts - marks.infected or saturates(link))
        if not _is_birth(link, marks)
    ]
    populations = _populations(marks, exposures)
    order = marks.graph.names
    thresholds = []
    for links in populations:
        hosts = {host for link in links for host in link.hosts - marks.infected or {link.target}}
        share = _threshold(found, marks, {link.name for link in links})
        if share is not None:
            thresholds.append(HerdImmunity(tuple(sorted(hosts, key=order.index)), share))
    not_people = {*vectors, *marks.graph.uncounted}
    return sorted(
        thresholds, key=lambda x: (not not_people.isdisjoint(x.hosts), order.index(x.hosts[0]))
    )


def _is_birth(link: Link, marks: Marks) -> bool:
    """A paper's −p b I for S and +p b I for I, which takes from S however few are there."""
    return bool(link.sources) and link.reads <= marks.infected and not saturates(link)


def _populations(marks: Marks, exposures: list[Link]) -> list[list[Link]]:
    """The exposures all together, unless some population never infects its own kind."""
    moves = [
        (source, link.target)
        for link in marks.graph.links
        for source in link.sources | link.hosts
        # The dead of two species may share a compartment.
        if link.target in marks.graph.drained
    ]
    steps = [*moves, *((there, here) for here, there in moves)]
    parts: dict[frozenset[str], list[Link]] = {}
    for link in exposures:
        parts.setdefault(frozenset(reached([link.target], steps)), []).append(link)
    vector_borne = any(
        all(part.isdisjoint(link.drivers) for link in links) for part, links in parts.items()
    )
    return list(parts.values()) if vector_borne or not exposures else [exposures]


def _threshold(found: Reproduction, marks: Marks, flows: set[str]) -> float | None:
    from scipy.optimize import brentq

    if flows >= {link.name for link in marks.graph.links if link.name in marks.infections}:
        return 1 - 1 / found.r0
    if found.period:
        return None
    lowered = found.field.lowered
    copies = (own for name in flows for own in lowered.equations.members.get(name, (name,)))
    field = VectorField(with_marks(lowered, infections=copies), found.field.elements)
    prevented = linearise(field, found.state).f
    f, v = found.generations

    def excess(share: float) -> float:
        return NextGenerationMatrix(f - share * prevented, v).radius() - 1

    return math.inf if excess(1.0) >= 0 else float(brentq(excess, 0, 1, xtol=1e-13))
