"""What fills what in a model, read from its equations and not from its arrows.

There is an edge c → d if occupying c sets going a flow into d. A flow that needs two compartments
at once, as β S I does, is a *contact*: it has hosts (S), on whom it acts, and drivers (I), and only
its drivers get an edge. So relapse and shedding lead back to the infected, while waning, births and
reinfection don't. A transmission cycle is a strongly connected component of this graph.

An *import* fills a cycle without its help, as immigrant cases and an outside force of infection do.
The part of it that needs nobody infected gets no edge, or the susceptible would be in the cycle.

With groups, names are those of the diagram.
"""

import collections
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from engine.algebra.terms import SUMS, Needs, Term
from engine.analysis.reproduction.vanishing import EVERY_CASE, Cases, FlowActivity, SpecialValues
from engine.lowering.equations import Equations
from engine.model.conventions import INFECTED, Role, roles_by_name

ByFlow = Mapping[str, frozenset[str]]
"""Compartments, for each flow."""


class Link(NamedTuple):
    """A flow that has a target, and what sets it going."""

    name: str
    sources: frozenset[str]
    target: str
    marked: bool
    reads: frozenset[str]
    """The compartments in its formula, other than in a denominator."""
    drivers: frozenset[str]
    """Each of these is enough to set it going, given its hosts."""
    hosts: frozenset[str] = frozenset()
    """Empty unless it is a contact."""

    @property
    def is_transfer(self) -> bool:
        """Whether people take it of their own accord, as they recover or relapse."""
        return not self.hosts and bool(self.sources & self.drivers)


class TransmissionGraph:
    def __init__(self, equations: Equations, special: SpecialValues) -> None:
        self._activity = activity = FlowActivity(equations, special)
        self.names = list(equations.drawn)
        self.roles = roles_by_name(self.names)
        first = {name: equations.compartments[own[0]] for name, own in equations.drawn.items()}
        self.marked = {name for name in self.names if first[name].infected}
        self.uncounted = {name for name in self.names if not first[name].counted}

        self._sources: dict[str, set[str]] = collections.defaultdict(set)
        self.targets: dict[str, str] = {}
        fluxes: dict[str, list[Term]] = collections.defaultdict(list)
        self.marked_flows: set[str] = set()
        # An exit and an entry with one formula are a flow drawn in two halves.
        exits = {flow.flux: flow.sources for flow in equations.flows if flow.target is None}
        for flow in equations.flows:
            name = activity.drawn(flow.name)
            other_half = () if flow.sources else exits.get(flow.flux, ())
            in_halves = len(other_half) == 1 and len(_factors([flow.flux])) > 1
            sources = set(map(activity.drawn, other_half if in_halves else flow.sources))
            target = flow.target and activity.drawn(flow.target)
            # Moving between groups changes nobody's compartment in the diagram.
            if sources != {target}:
                self._sources[name] |= sources
                self.targets |= {name: target} if target else {}
                fluxes[name].append(flow.flux)
            if flow.infection:
                self.marked_flows.add(name)

        # In case k, compartment k alone is occupied; in the last case, none is.
        alone = {name: 1 << k for k, name in enumerate(self.names)}
        running = activity.active(alone)
        self._constant = {flow for flow in fluxes if running[flow] >> len(self.names) & 1}
        self._drivers = {
            flow: frozenset() if flow in self._constant else self._named(running[flow])
            for flow in fluxes
        }
        all_but_one = activity.active({name: ~case for name, case in alone.items()})
        live = [flow for flow in fluxes if all_but_one[flow] >> len(self.names) & 1]
        self.drained = {source for flow in live for source in self._sources[flow]}
        """The compartments that have a way out."""
        self._needs = {flow: self._named(~all_but_one[flow]) for flow in live}
        reads = {flow: frozenset(map(activity.drawn, _factors(fluxes[flow]))) for flow in live}
        entering = [flow for flow in live if flow in self.targets]
        hosts = {flow: self._hosts(flow, reads[flow]) for flow in entering}
        rising = {flow: frozenset(map(activity.drawn, _rising(fluxes[flow]))) for flow in entering}
        self.imports = self._imports(hosts, rising)
        """For each import, the compartments that add to it, if it is a contact too."""
        self.links = self._linked(hosts, reads)
        entries = {flow.flux for flow in equations.flows if not flow.sources}
        leaving = (flow for flow in live if flow not in self.targets)
        self._losses = [flow for flow in leaving if entries.isdisjoint(fluxes[flow])]

    def kills(self, link: Link) -> bool:
        """Whether the same contact also destroys hosts, as a predator wastes most of its prey."""
        return len(self._needs[link.name]) > 1 and any(
            self._sources[loss] == link.sources and self._needs[loss] == self._needs[link.name]
            for loss in self._losses
        )

    def self_made(self) -> set[str]:
        """The compartments that nobody moves into, and that grow only if they are occupied."""
        entered = {link.target for link in self.links}
        return entered - {
            link.target
            for link in self.links
            if link.sources or link.target not in self._needs[link.name]
        }

    def _named(self, cases: Cases) -> frozenset[str]:
        return frozenset(name for k, name in enumerate(self.names) if cases >> k & 1)

    def filled_from(self, start: Collection[str], blocked: Collection[str] = ()) -> set[str]:
        """All that comes to be occupied when only these are at first, without some flows."""
        filled = self._filled(dict.fromkeys(start, EVERY_CASE), blocked)
        return {name for name, cases in filled.items() if cases}

    def _filled(self, start: Mapping[str, Cases], blocked: Collection[str]) -> dict[str, Cases]:
        occupied = {name: start.get(name, 0) for name in self.names}
        targets = {flow: to for flow, to in self.targets.items() if flow not in blocked}
        while True:
            before = dict(occupied)
            active = self._activity.active(occupied)
            for flow, target in targets.items():
                occupied[target] |= active[flow]
                # This follows a whole chain in one round, if its flows are listed in order.
                for driver in self._drivers[flow]:
                    occupied[target] |= occupied[driver]
            if occupied == before:
                return occupied

    def _imports(self, hosts: ByFlow, rising: ByFlow) -> dict[str, frozenset[str]]:
        """The flows that fill a would-be cycle when there are only the never infected."""
        # Whether these vanish without their drivers is not asked here: β (I + ι) S doesn't.
        contacts = {
            flow: rising[flow] - hosts[flow]
            for flow in hosts
            if hosts[flow] - {self.targets[flow]} and rising[flow] - hosts[flow]
        }
        marked = {
            flow for flow in self.marked_flows & {*hosts} if self._sources[flow] - self.marked
        }
        steps = [(driver, self.targets[flow]) for flow in hosts for driver in self._drivers[flow]]
        infecting = {flow: hosts[flow] or self._sources[flow] for flow in (*contacts, *marked)}
        susceptible = self._never_infected(infecting, steps)

        # In (a y + e)(1 - x), the hosts have no compartment.
        hostless = (flow for flow in hosts if flow in self._constant and not hosts[flow])
        contacts |= {flow: rising[flow] for flow in hostless}
        steps += [(driver, self.targets[flow]) for flow in contacts for driver in contacts[flow]]
        steps = [step for step in steps if susceptible.isdisjoint(step)]
        infected = {self.targets[flow] for flow in marked} & self.marked - susceptible
        for flow, drivers in contacts.items():
            if susceptible & hosts[flow] or not hosts[flow]:
                infected |= reached([self.targets[flow]], steps) & reaching(drivers, steps)

        into = {flow for flow in hosts if self.targets[flow] in infected - susceptible}
        healthy = self.filled_from(susceptible, blocked=into)
        running = self._activity.active(dict.fromkeys(healthy, EVERY_CASE))
        return {
            flow: contacts.get(flow, frozenset()) - healthy
            for flow in hosts
            if flow in into and running[flow]
        }

    def _never_infected(
        self, infecting: Mapping[str, Collection[str]], steps: list[tuple[str, str]]
    ) -> set[str]:
        """Hosts such as S, and not those such as the latent, who are open to reinfection."""
        targets = {self.targets[flow] for flow in infecting}
        hosts = {host for names in infecting.values() for host in names}
        named = {host for host in hosts if self.roles.get(host) is Role.SUSCEPTIBLE} - targets
        others = {h for h in hosts - targets - self.marked if self.roles.get(h) not in INFECTED}
        entries = {flow: to for flow, to in self.targets.items() if not self._sources[flow]}
        born = {
            to
            for flow, to in entries.items()
            if flow in self._constant or to in self._drivers[flow]
        }
        sure = named | (others & born) | (others - reached(targets, steps))
        if sure or len(others) < 2:
            return sure or others
        # Waning leads back to all of them. The likeliest is one that doesn't relapse.
        relapsing = {here for here, there in steps if there in targets}
        return others - relapsing or {min(others, key=self.names.index)}

    def _linked(self, hosts: ByFlow, reads: ByFlow) -> list[Link]:
        # Cases that arrive from outside would fill the infected from any start.
        imported = {flow for flow in self._constant if self.targets.get(flow) in self.marked}
        imported |= self.imports.keys()
        starts = sorted({host for names in hosts.values() for host in names})
        # Each host has a block of cases. In case k of a block, compartment k is added to all that
        # the host fills; in its last case, nothing is.
        width = len(self.names) + 1
        offsets = {host: block * width for block, host in enumerate(starts)}
        occupied = {host: ((1 << width) - 1) << offset for host, offset in offsets.items()}
        filled = self._filled(occupied, imported)
        firsts = sum(1 << offset for offset in offsets.values())
        active = self._activity.active(
            {name: filled[name] | (firsts << k) for k, name in enumerate(self.names)}
        )
        links = []
        for flow in hosts:
            sources = frozenset(self._sources[flow])
            marked = flow in self.marked_flows
            link = Link(flow, sources, self.targets[flow], marked, reads[flow], self._drivers[flow])
            blocks = {host: active[flow] >> offsets[host] for host in hosts[flow]}
            # A host that fills the drivers by itself is infected already.
            blocks = {host: cases for host, cases in blocks.items() if not cases >> (width - 1) & 1}
            others = reads[flow] & self.marked - sources - hosts[flow]
            if flow in self.imports:
                drivers = self.imports[flow] & self.marked or self.imports[flow]
                link = link._replace(drivers=drivers, hosts=hosts[flow] if drivers else drivers)
            elif blocks:
                drivers = frozenset[str]().union(*map(self._named, blocks.values()))
                link = link._replace(drivers=drivers, hosts=frozenset(blocks))
            elif marked and hosts[flow] and others:
                # It runs without the infected too, or in a way that wasn't seen to vanish.
                link = link._replace(drivers=others, hosts=hosts[flow])
            links.append(link)
        return links

    def _hosts(self, flow: str, reads: frozenset[str]) -> frozenset[str]:
        """On whom the flow would act, if it is a contact."""
        sources = frozenset(self._sources[flow])
        needed = self._needs[flow]
        if sources & needed or len(sources) > 1:
            return sources if reads - sources else frozenset()
        if self._drivers[flow] or not needed:
            # A total such as β (N - I) I, in which the source doesn't appear.
            return frozenset() if sources & self._drivers[flow] else sources
        # β S I as an entry, or at an earlier time: one of its factors is the susceptible one.
        candidates = [name for name in self.names if name in needed]
        return frozenset([max(candidates, key=lambda name: self._susceptibility(name, flow))])

    def _susceptibility(self, name: str, flow: str) -> tuple[bool, ...]:
        """Signs that a compartment is the flow's host, the surest first."""
        exits = (other for other in self._needs if self._sources[other] == {name})
        return (
            name != self.targets[flow],
            name not in self.marked,
            self.roles.get(name) not in INFECTED,
            self.roles.get(name) is Role.SUSCEPTIBLE,
            any(self.targets.get(entry) == name for entry in self._constant),
            any(not self._drivers[other] for other in exits),
        )


def _factors(fluxes: Sequence[Term]) -> set[str]:
    """The compartments in these terms, leaving out denominators such as N."""
    seen = set(fluxes)
    waiting = list(fluxes)
    # The list grows as it is read.
    for term in waiting:
        for argument in term.args[:1] if term.op == "div" else term.args:
            if argument.needs & Needs.STATE and argument not in seen:
                seen.add(argument)
                waiting.append(argument)
    return {term.key for term in seen if term.op == "total" or term.op in SUMS}


def _rising(fluxes: Sequence[Term]) -> set[str]:
    """The compartments that these terms may rise with: I in S I (1 - R) / N, but not R or N."""
    waiting = [(flux, True) for flux in fluxes]
    seen = set(waiting)
    for term, rises in waiting:
        for k, argument in enumerate(term.args):
            step = (argument, rises != falls_with(term, k))
            if argument.needs & Needs.STATE and step not in seen:
                seen.add(step)
                waiting.append(step)
    return {term.key for term, rises in seen if rises and (term.op == "total" or term.op in SUMS)}


def falls_with(term: Term, position: int) -> bool:
    """Whether a term falls as this argument rises, if no parameter is negative."""
    negative = term.op == "mul" and any(x.op == "constant" and x.key < 0 for x in term.args)
    return negative or term.op == "neg" or (term.op in ("sub", "div") and position == 1)


def edges(links: Iterable[Link]) -> list[tuple[str, str]]:
    return [(driver, link.target) for link in links for driver in link.drivers]


def reached(start: Iterable[str], steps: Iterable[tuple[str, str]]) -> set[str]:
    """`start`, and all that it leads to."""
    onward = collections.defaultdict(list)
    for here, there in steps:
        onward[here].append(there)
    waiting = list(start)
    found = set(waiting)
    for name in waiting:
        new = set(onward[name]) - found
        found |= new
        waiting += new
    return found


def reaching(end: Iterable[str], steps: Iterable[tuple[str, str]]) -> set[str]:
    """`end`, and all that leads to it."""
    return reached(end, ((there, here) for here, there in steps))
