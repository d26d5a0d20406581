"""Who is infected, and which flows are new infections, as the equations have it.

A compartment belongs in F and V if it is empty without infection, is fed by the infected and leads
back to them (van den Driessche and Watmough 2002). These are the transmission cycles of
`transmission_graph`. The user's marks settle what the equations leave open: whether the isolated
count as infected, and whether infected births go in F or in V. Names are the last resort, since a
predator or a rumour spreads by the same equations as a disease.
"""

import re
from typing import NamedTuple

from engine.algebra.terms import Needs
from engine.analysis.reproduction.transmission_graph import (
    Link,
    TransmissionGraph,
    edges,
    reached,
    reaching,
)
from engine.analysis.reproduction.vanishing import SpecialValues
from engine.lowering.equations import Equations
from engine.model.conventions import INFECTED, Role
from engine.solvers.caching import cached

_PREDATOR = re.compile(r"P|pred.*", re.IGNORECASE)
_WOLBACHIA = re.compile(r"W|[A-Z]_?w|[Ww]olb.*")


class Cycle(NamedTuple):
    """A strongly connected component, and the flows other than transfers that close it."""

    members: frozenset[str]
    links: tuple[Link, ...]

    @property
    def contacts(self) -> list[Link]:
        return [link for link in self.links if link.hosts - self.members]

    @property
    def hosts(self) -> set[str]:
        return {host for link in self.links for host in link.hosts} - self.members


class Marks(NamedTuple):
    """By the diagram's names."""

    infected: frozenset[str]
    infections: frozenset[str]
    cycles: tuple[Cycle, ...]
    """Those of transmission. Without any, the marks are the user's."""
    graph: TransmissionGraph
    doubtful: tuple[str, ...] = ()
    """Compartments that spread just as a strain does, but were taken as uninfected."""
    predators: frozenset[str] = frozenset()
    """Compartments that multiply by themselves, outside every cycle of transmission."""


@cached(32)
def marks_of(equations: Equations, special: SpecialValues) -> Marks:
    graph = TransmissionGraph(equations, special)
    every = _cycles(graph)
    cycles = _transmission_cycles(graph, every)
    if not cycles:
        return Marks(frozenset(graph.marked), frozenset(graph.marked_flows), (), graph)
    in_cycles = {name for cycle in cycles for name in cycle.members}
    feeding = (c.members for c in every if c.contacts and not _moves_hosts(graph, c))
    predators = frozenset(graph.self_made().union(*feeding) - in_cycles)
    infected = _infected(graph, cycles, predators)
    infections = _infections(graph, cycles, infected)
    spreading = {name for cycle in every if _moves_hosts(graph, cycle) for name in cycle.members}
    doubtful = tuple(name for name in graph.names if name in spreading - infected)
    return Marks(frozenset(infected), infections, tuple(cycles), graph, doubtful, predators)


def reinfections(equations: Equations) -> set[str]:
    """Unmarked flows by which contact moves the infected on, as in exogenous reinfection with TB.

    They are transmission, though they add nothing to F.
    """
    infected = {name for name, c in equations.compartments.items() if c.infected}
    among = (f for f in equations.flows if f.sources and infected >= {*f.sources, f.target})
    if not any(flow.value.needs & Needs.STATE and not flow.infection for flow in among):
        return set()
    marks = marks_of(equations, SpecialValues())
    spreading = {name for cycle in marks.cycles for name in cycle.members}
    names = (
        link.name
        for link in marks.graph.links
        if link.sources and link.reads - link.sources and not link.drivers & link.sources
        if spreading >= {*link.sources, *link.reads, link.target}
    )
    return {own for name in names for own in equations.members.get(name, (name,))}


def _cycles(graph: TransmissionGraph) -> list[Cycle]:
    steps = edges(graph.links)
    cycles = list[Cycle]()
    closing = [link for link in graph.links if not link.is_transfer and link.drivers]
    seen: set[str] = set()
    for start in (link.target for link in closing):
        if start not in seen:
            members = frozenset(reached([start], steps) & reaching([start], steps))
            seen |= members
            inside = [link for link in closing if link.target in members and link.drivers & members]
            cycles += [Cycle(members, tuple(inside))] if inside else []
    return cycles


def _transmission_cycles(graph: TransmissionGraph, cycles: list[Cycle]) -> list[Cycle]:
    """Of all cycles, not those by which hosts breed, predators feed or immune cells multiply."""

    def is_marked(cycle: Cycle) -> bool:
        return bool(cycle.members & graph.marked) or any(link.marked for link in cycle.links)

    def has_role(cycle: Cycle, *roles: Role) -> bool:
        return any(graph.roles.get(name) in roles for name in cycle.members)

    def is_declared(cycle: Cycle) -> bool:
        # E, L and A are also eggs, larvae and the aquatic stage, which breeding makes a cycle of.
        by_name = bool(cycle.contacts) or not graph.marked
        return is_marked(cycle) or (by_name and has_role(cycle, Role.EXPOSED, Role.INFECTIOUS))

    def is_population(cycle: Cycle) -> bool:
        """Births close a cycle through the susceptible, and all that they turn into."""
        return not cycle.contacts and has_role(cycle, Role.SUSCEPTIBLE)

    def is_host(cycle: Cycle) -> bool:
        """Whether another cycle lives on it, and it is no strain that suffers superinfection."""
        rivals = [other for other in cycles if other.hosts & cycle.members]
        if not (cycle.contacts and rivals):
            return bool(rivals)
        rivals = [other for other in rivals if _moves_hosts(graph, other)]
        if is_declared(cycle) or not rivals:
            return False
        # As the aware, Sa, are a class of S.
        is_class = all(name.startswith(tuple(cycle.hosts)) for name in cycle.members)
        return is_class or not _moves_hosts(graph, cycle) or any(map(is_declared, rivals))

    def is_vector_borne(cycle: Cycle) -> bool:
        """Ross's form, x' = a y (1 - x) and y' = b x (1 - y), has no susceptible compartments."""
        return len(cycle.members) > 1 and all(map(saturates, cycle.links))

    def is_likely(cycle: Cycle) -> bool:
        # Without its imports, a habit that people also take up by themselves would be a strain.
        imported = any(graph.targets[flow] in cycle.members for flow in graph.imports)
        return is_declared(cycle) or (_moves_hosts(graph, cycle) and not imported)

    candidates = [cycle for cycle in cycles if not (is_host(cycle) or is_population(cycle))]
    likely = [cycle for cycle in candidates if is_likely(cycle)]
    if not (likely or graph.marked):
        likely = [cycle for cycle in candidates if _moves_hosts(graph, cycle)]
        likely = likely or [c for c in candidates if c.contacts or is_vector_borne(c)]
        likely = likely or [cycle for cycle in candidates if _is_inherited(graph, cycle, cycles)]
    prey = {name for cycle in likely for name in cycle.members}

    def is_predator(cycle: Cycle) -> bool:
        """It multiplies on the infected alone, as killer cells do, or is called a predator."""
        if cycle.hosts.isdisjoint(prey) or (is_declared(cycle) and _moves_hosts(graph, cycle)):
            return False
        return cycle.hosts <= prey or all(map(_PREDATOR.fullmatch, cycle.members))

    return [cycle for cycle in likely if not is_predator(cycle)]


def _moves_hosts(graph: TransmissionGraph, cycle: Cycle) -> bool:
    """Whether its hosts become its members, one for one."""
    return any(link.sources and not graph.kills(link) for link in cycle.contacts)


def _is_inherited(graph: TransmissionGraph, cycle: Cycle, cycles: list[Cycle]) -> bool:
    """Of two lines that breed, the infected one has some young of the other, or is named so."""
    others = {name for other in cycles if other is not cycle for name in other.members}
    births = (link for link in graph.links if link.target in others and not link.sources)
    leaks = any(link.drivers & cycle.members for link in births)
    return bool(others) and (leaks or any(map(_WOLBACHIA.fullmatch, cycle.members)))


def saturates(link: Link) -> bool:
    """Whether an entry has a factor such as 1 - x, for those of its target not yet infected."""
    return not link.sources and link.target in link.reads - link.drivers


def _infected(graph: TransmissionGraph, cycles: list[Cycle], predators: frozenset[str]) -> set[str]:
    core = {name for cycle in cycles for name in cycle.members}
    steps = edges(graph.links)
    downstream = reached(core, steps)
    contacts = [link for cycle in cycles for link in cycle.contacts]
    # A marked host that the infected feed may be a carrier who is open to reinfection.
    carriers = {n for n in graph.marked & downstream if graph.roles.get(n) is not Role.SUSCEPTIBLE}
    newly_infected = {link.target for link in graph.links if link.marked and link.hosts}
    susceptible: set[str] = set()
    for target in {link.target for link in contacts}:
        hosts = {host for link in contacts if link.target == target for host in link.hosts} - core
        susceptible |= hosts - carriers or hosts - newly_infected
    infecting = {
        link.name
        for link in graph.links
        if link.target in core or (link.marked and link.target in graph.marked)
    }
    healthy = graph.filled_from(susceptible, blocked=infecting)

    # These needn't infect anyone, but must be empty without infection, and must empty again.
    optional = graph.marked - predators
    optional |= newly_infected & downstream
    if not graph.marked:
        # A tally of those in hospital, which nobody leaves I to enter, would count them twice.
        entered = {link.target for link in graph.links if link.sources} & downstream
        optional |= {name for name in entered if graph.roles.get(name) in INFECTED}
        optional |= _dead_end_hosts(graph, core)
    infected = core | (optional & graph.drained) - healthy

    steps = [step for step in steps if healthy.isdisjoint(step)]
    transfers = edges(link for link in graph.links if link.is_transfer)
    transfers = [step for step in transfers if healthy.isdisjoint(step)]
    leading_back = reaching(core, steps) | reaching(infected, transfers)
    return infected | (reached(infected, steps) & leading_back)


def _dead_end_hosts(graph: TransmissionGraph, core: set[str]) -> set[str]:
    """Those of another species whom the infected infect, as rabid dogs do people."""
    moves = [(source, link.target) for link in graph.links for source in link.sources]
    kin = reached(core, [*moves, *((there, here) for here, there in moves)])
    contacts = (link for link in graph.links if link.hosts and link.sources - kin)
    return {link.target for link in contacts if link.drivers <= core}


def _infections(
    graph: TransmissionGraph, cycles: list[Cycle], infected: set[str]
) -> frozenset[str]:
    by_contact = {name for cycle in cycles if cycle.contacts for name in cycle.members}
    in_cycles = {name for cycle in cycles for name in cycle.members}
    entered = {link.target for link in graph.links if link.hosts}
    progressed_to = {x.target for x in graph.links if x.is_transfer and x.sources & infected}
    # Vectors are outside N too, but their infected eggs grow into a population that has hosts.
    moves = [(source, link.target) for link in graph.links for source in link.sources]
    hosts = {host for link in graph.links for host in link.hosts}
    reservoirs = graph.uncounted - reaching(reached(hosts, moves) & infected, moves)

    def is_infection(link: Link) -> bool:
        if link.target not in infected:
            return False
        if link.name in graph.imports and not link.drivers:
            return link.marked or (bool(link.sources) and not graph.marked_flows)
        driven = bool((link.drivers | link.reads) & infected)
        if (link.hosts or link.sources) - infected:
            # Contact also boosts the immune, and sends people into quarantine.
            direct = link.target in in_cycles or link.target not in progressed_to
            return link.marked or (driven and direct)
        # In a cycle without contacts, as of inherited infection, the split is the user's alone.
        settled = link.target in by_contact or link.target not in in_cycles
        if link.is_transfer:
            return link.marked and not (settled and link.reads <= link.sources)
        if link.sources:
            # Superinfection adds nothing to F, being of second order.
            return link.marked or (bool(link.hosts) and not graph.marked_flows)
        if link.marked:
            sheds = link.target in reservoirs and link.reads <= infected - {link.target}
            return not (settled and sheds and driven)
        born_infected = link.target in entered and not graph.marked_flows
        return driven and not link.hosts and (born_infected or (saturates(link) and not settled))

    infections = {link.name for link in graph.links if is_infection(link)}
    for cycle in cycles:
        if not any(link.name in infections for link in graph.links if link.target in cycle.members):
            infections |= {link.name for link in cycle.links}
    # A flow that a parameter of zero switches off keeps its mark.
    off = graph.marked_flows - {link.name for link in graph.links}
    return frozenset(infections | {flow for flow in off if graph.targets.get(flow) in infected})
