"""The gains and losses of a model that are no flow between two compartments."""

from collections import defaultdict
from typing import NamedTuple

from engine.checking.terms import Expansion, Monomial
from engine.lowering.values import at_start
from engine.model.conventions import TRANSFER, Role, convention, roles_by_name
from engine.model.parts import Flow, Model
from engine.model.populations import Populations

_ROUNDING = 1e-9


class UnpairedTerm(NamedTuple):
    """A positive term of one compartment's equation that no other compartment's offsets."""

    flow: Flow
    compartment: str
    term: Monomial
    sign: int
    """1 for a gain and -1 for a loss."""


class UnpairedTerms:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.expansion = Expansion(model)
        self.populations = Populations(model)
        self.compartments = self.populations.compartments
        self.roles = roles_by_name(list(self.compartments))
        self.gains: list[UnpairedTerm] = []
        self.losses: list[UnpairedTerm] = []
        self.users: dict[object, set[str]] = defaultdict(set)
        """For each rate constant, the compartments that lose people by it."""
        self.entered = {flow.target for flow in model.flows if flow.sources}
        self.born_into = {flow.target for flow in model.flows if not flow.sources}
        for flow in model.flows:
            sources = model.sources_of(flow)
            if flow.kind == "share" or flow.tied or (flow.kind == "total" and len(sources) > 1):
                continue
            for source in sources if flow.sources else (None,):
                for term in self.expansion.moved(flow, source):
                    self._note(flow, source, term)

    def _note(self, flow: Flow, source: str | None, term: Monomial) -> None:
        sign = (-1 if source else 1) * (1 if term.coefficient > 0 else -1)
        term = Monomial(abs(term.coefficient), term.powers)
        compartment = source or flow.target or ""
        if sign < 0:
            self.users[self.rate_constant(term)].add(compartment)
        if not (source and flow.target) and self.expansion.people(term):
            (self.gains if sign > 0 else self.losses).append(
                UnpairedTerm(flow, compartment, term, sign)
            )

    def rate_constant(self, term: Monomial) -> object:
        constant = self.expansion.constant(term)
        return constant.powers or constant.coefficient

    def holds_people(self, name: str) -> bool:
        compartment = self.compartments[name]
        return (
            not compartment.signed
            and not self.populations.is_reservoir(name)
            and (compartment.counted or compartment.kind in ("vector", "dead"))
        )

    def is_plain(self, entry: UnpairedTerm) -> bool:
        """Delayed and survival-weighted terms rightly differ between equations."""
        people = self.expansion.people(entry.term)
        return all(factor.isidentifier() for factor, power in people if power > 0)

    def is_background(self, loss: UnpairedTerm) -> bool:
        """Whether others leave at the same rate, as in natural death."""
        constant = self.rate_constant(loss.term)
        others = (other for other in self.losses if other.compartment != loss.compartment)
        return any(self.rate_constant(other.term) == constant for other in others)

    def is_birth(self, gain: UnpairedTerm) -> bool:
        """Whether a whole population gives rise to it, or several compartments alike."""
        parents = self.multiplied_by(gain)
        if len(parents) != 1:
            return False
        factors = self.expansion.constant(gain.term).powers
        return not parents <= self.compartments.keys() or any(
            factors & self.expansion.constant(other.term).powers
            and self.multiplied_by(other) != parents
            for other in self.gains
        )

    def multiplied_by(self, entry: UnpairedTerm) -> set[str]:
        return {factor for factor, power in self.expansion.people(entry.term) if power > 0}

    def is_usual(self, source: str, target: str) -> bool:
        """Whether their names say that people pass from the one to the other."""
        ends = self.roles.get(source), self.roles.get(target)
        return None not in ends and convention(*ends) is not TRANSFER

    def is_infection(self, entry: UnpairedTerm, source: str, target: str) -> bool:
        """Whether the term is a contact of `source` with others, by which it joins `target`."""
        met = self.multiplied_by(entry)
        healthy = self.roles.get(source) is Role.SUSCEPTIBLE or (
            not self.compartments[source].infected and self.compartments[target].infected
        )
        ill = self.roles.get(target) in (Role.EXPOSED, Role.INFECTIOUS)
        return source in met and len(met) > 1 and healthy and ill

    def differs_slightly(self, loss: UnpairedTerm, gain: UnpairedTerm) -> bool:
        """The same rate constant, with one compartment changed, added or dropped."""
        ours, theirs = (self.expansion.people(entry.term) for entry in (loss, gain))
        same_constant = self.rate_constant(loss.term) == self.rate_constant(gain.term)
        return same_constant and len(ours - theirs) <= 1 and len(theirs - ours) <= 1

    def is_covered(self, gain: UnpairedTerm, losses: list[UnpairedTerm]) -> bool:
        """Whether it is a share of these losses: those who survive, or a part of a lumped rate."""
        constant = self.expansion.constant
        if any(constant(loss.term).powers < constant(gain.term).powers for loss in losses):
            return True
        borrowed = self.users[self.rate_constant(gain.term)] - {e.compartment for e in losses}
        if (
            not losses
            or (borrowed and constant(gain.term).powers)
            or len(self.multiplied_by(gain)) > 1
        ):
            return False
        lost = at_start(self.model, self.expansion.text(constant(e.term) for e in losses))
        gained = at_start(self.model, self.expansion.text([constant(gain.term)]))
        return not gained > lost * (1 + _ROUNDING)
