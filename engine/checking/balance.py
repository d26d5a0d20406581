"""Gains and losses that should be one flow, and differ by a slip.

Equations that are typed or pasted become flows where a loss equals a gain. What is left over is
an entry or an exit, as births and deaths rightly are. So only near misses are reported.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from engine.checking.terms import Expansion, Monomial, collected, single
from engine.checking.unpaired import UnpairedTerm, UnpairedTerms
from engine.errors import Fix, Place, Problem
from engine.model.conventions import INFECTED, ISOLATED, TRANSFER, Role, convention, roles_by_name
from engine.model.deaths import DYING
from engine.model.edits import free_name, names_used, put, remove
from engine.model.parts import Flow, Model, named
from engine.model.phrases import value_of

_MOST_TERMS = 400
"""Every gain is compared with every loss, and nobody types more than this by hand."""
_TOTAL = re.compile(r"N(_?[a-zA-Z\d])?|tot.*", re.I)
_RECOVERY = re.compile(r"(gamma|γ)([\d_].*|[A-Za-z])?$|recover", re.I)


def unbalanced_terms(model: Model) -> Iterator[Problem]:
    balance = UnpairedTerms(model)
    if len(balance.gains) + len(balance.losses) > _MOST_TERMS:
        return

    def unmatched(entries: list[UnpairedTerm], others: list[UnpairedTerm]) -> list[UnpairedTerm]:
        return [
            entry
            for entry in entries
            if balance.holds_people(entry.compartment) and balance.is_plain(entry)
            if not any(other.term.powers == entry.term.powers for other in others)
        ]

    gains = unmatched(balance.gains, balance.losses)
    losses = unmatched(balance.losses, balance.gains)
    losses = [loss for loss in losses if len(model.sources_of(loss.flow)) <= 1]
    explained: list[UnpairedTerm] = []
    finders = _wrong_signs, _near_misses, _gains_from_nowhere, _losses_to_nowhere, _lost_recoveries
    for find in finders:
        left = ([e for e in entries if e not in explained] for entries in (gains, losses))
        for problem, entries in find(balance, *left):
            if not any(entry in explained for entry in entries):
                explained += entries
                yield problem


_Found = Iterator[tuple[Problem, tuple[UnpairedTerm, ...]]]


def _wrong_signs(
    balance: UnpairedTerms, gains: list[UnpairedTerm], losses: list[UnpairedTerm]
) -> _Found:
    """One term with the same sign in two equations."""
    for entries in (gains, losses):
        for source in entries:
            for target in entries:
                a, b = source.compartment, target.compartment
                if a == b or source.term != target.term or a not in balance.multiplied_by(source):
                    continue
                if b in balance.multiplied_by(source) and not balance.is_infection(source, a, b):
                    continue
                # Deaths from the disease are rightly taken from a total N too, which has births.
                is_total = b in balance.born_into or _TOTAL.fullmatch(b)
                if (source.sign > 0 or is_total) and not balance.is_usual(a, b):
                    continue
                verb = "gain" if source.sign > 0 else "lose"
                cause = f"{a} and {b} both {verb} {_text(balance, source)}. Is a sign wrong?"
                wrong = source if source.sign > 0 else target
                fix = _joining(balance, a, b, source.term, source, target)
                yield _problem(wrong, cause, fix), (source, target)


def _near_misses(
    balance: UnpairedTerms, gains: list[UnpairedTerm], losses: list[UnpairedTerm]
) -> _Found:
    """A loss and a gain that differ in one compartment, or else in their rate constants."""
    people = balance.expansion.people
    pairs = [
        (loss, gain)
        for gain in gains
        for loss in losses
        if loss.compartment != gain.compartment and not balance.is_background(loss)
    ]
    for loss, gain in sorted(pairs, key=lambda pair: not balance.differs_slightly(*pair)):
        a, b = loss.compartment, gain.compartment
        if balance.differs_slightly(loss, gain):
            # Births that make up for the deaths of a one-compartment population.
            if balance.is_birth(gain) and not balance.is_infection(loss, a, b):
                continue
        elif people(loss.term) != people(gain.term) or not _is_transfer(balance, gain, a):
            continue
        else:
            alike = [
                e
                for e in balance.losses
                if e.compartment == a and people(e.term) == people(gain.term)
            ]
            if balance.is_covered(gain, alike):
                continue
        cause = (
            f"{b} gains {_text(balance, gain)}, but {a} loses {_text(balance, loss)}, "
            "so people appear or vanish between them."
        )
        sound = [entry for entry in (loss, gain) if entry.term.power_of(a) > 0] or [loss]
        fixes = (_joining(balance, a, b, entry.term, loss, gain) for entry in sound)
        yield _problem(gain, cause, *fixes), (loss, gain)


def _is_transfer(balance: UnpairedTerms, gain: UnpairedTerm, source: str) -> bool:
    """Whether a gain looks like people arriving from `source`."""
    target = gain.compartment
    if source == target or source not in balance.compartments or balance.is_birth(gain):
        return False
    # Whatever their names, one rate constant seldom serves unrelated flows.
    users = balance.users[balance.rate_constant(gain.term)]
    borrowed = balance.expansion.constant(gain.term).powers and users - {source, target}
    if borrowed and target not in balance.entered and source in balance.multiplied_by(gain):
        own = (loss for loss in balance.losses if loss.compartment == source)
        people = balance.expansion.people
        alike = (loss for loss in own if people(loss.term) == people(gain.term))
        if any(not balance.is_background(loss) for loss in alike):
            return True
    if len(balance.multiplied_by(gain)) > 1:
        return balance.is_infection(gain, source, target)
    if gain.term.power_of(source) != 1 or not balance.is_usual(source, target):
        return False
    # Without a contact, these would be births to the source.
    return not convention(balance.roles[source], balance.roles[target]).infection


def _gains_from_nowhere(
    balance: UnpairedTerms, gains: list[UnpairedTerm], losses: list[UnpairedTerm]
) -> _Found:
    people = balance.expansion.people
    for gain in gains:
        # The negative part of an exit, such as (1 - e) * m * I, is no arrival.
        if gain.compartment in balance.model.sources_of(gain.flow):
            continue
        for source in sorted(balance.multiplied_by(gain)):
            if not _is_transfer(balance, gain, source) or not balance.holds_people(source):
                continue
            alike = [
                loss
                for loss in balance.losses
                if loss.compartment == source
                if people(loss.term) == people(gain.term)
            ]
            own = [loss for loss in alike if not balance.is_background(loss)]
            if not balance.is_covered(gain, own):
                cause = (
                    f"{gain.compartment} gains {_text(balance, gain)}, but {source} doesn't lose "
                    "it, so people appear from nowhere."
                )
                fix = _joining(balance, source, gain.compartment, gain.term, gain)
                yield _problem(gain, cause, fix), (gain,)


def _losses_to_nowhere(
    balance: UnpairedTerms, gains: list[UnpairedTerm], losses: list[UnpairedTerm]
) -> _Found:
    """An exit, where the compartment that would come next has no way in."""
    model = balance.model
    fed = {flow.target for flow in model.flows} | {gain.compartment for gain in balance.gains}
    fed |= {name for event in model.events for name, _ in event.assignments}
    drained = {name for flow in model.flows for name in model.sources_of(flow)}
    for target in (name for name in balance.compartments if name in drained - fed):
        for loss in losses:
            source = loss.compartment
            if (
                source != target
                and not balance.is_background(loss)
                and _leads_to(balance, loss, target)
            ):
                cause = (
                    f"{source} loses {_text(balance, loss)}, but nobody gains it, "
                    f"and nothing enters {target}."
                )
                yield (
                    _problem(loss, cause, _joining(balance, source, target, loss.term, loss)),
                    (loss,),
                )
                break


def _lost_recoveries(
    balance: UnpairedTerms, gains: list[UnpairedTerm], losses: list[UnpairedTerm]
) -> _Found:
    """An exit at a rate that is called a recovery, from people who have no other way to recover."""
    model = balance.model
    roles = balance.roles
    recovered = [name for name, role in roles.items() if role is Role.RECOVERED]
    for loss in losses:
        source = loss.compartment
        # Vectors, or a second species, may have nowhere to recover to.
        targets = [name for name in recovered if name in balance.populations.joined_with(source)]
        if len(targets) != 1 or roles.get(source) not in (Role.INFECTIOUS, *ISOLATED):
            continue
        constants = [factor for factor, _ in balance.expansion.constant(loss.term).powers]
        words = [*constants, *(p.note for p in model.parameters if p.name in constants)]
        if not any(map(_RECOVERY.match, words)) or DYING.search(" ".join(words)):
            continue
        onward = (flow.target for flow in model.flows if source in model.sources_of(flow))
        recovers = any(roles.get(name) not in (*INFECTED, Role.DEAD) for name in onward if name)
        if not (recovers or balance.is_background(loss) or balance.multiplied_by(loss) != {source}):
            cause = (
                f"{source} loses {_text(balance, loss)}, but nobody gains it. If that is recovery, "
                f"it should lead to {targets[0]}."
            )
            fix = _joining(balance, source, targets[0], loss.term, loss)
            yield _problem(loss, cause, fix), (loss,)


def _leads_to(balance: UnpairedTerms, loss: UnpairedTerm, target: str) -> bool:
    source = loss.compartment
    if not balance.holds_people(target):
        return False
    if len(balance.multiplied_by(loss)) > 1:
        return balance.is_infection(loss, source, target)
    roles = balance.roles.get(source), balance.roles.get(target)
    onset = roles == (Role.EXPOSED, Role.INFECTIOUS)
    # People who are immune from the start need no way in. An empty compartment does.
    unused = balance.compartments[target].initial == 0 and balance.is_usual(source, target)
    return onset or (unused and not convention(*roles).infection)


def _text(balance: UnpairedTerms, entry: UnpairedTerm) -> str:
    return balance.expansion.text([entry.term])


def _problem(entry: UnpairedTerm, cause: str, *fixes: Fix) -> Problem:
    place = Place("flow", entry.flow.name, entry.flow.kind)
    return Problem(place, cause, fixes=fixes, kind="unbalanced_term")


def _joining(
    balance: UnpairedTerms, source: str, target: str, term: Monomial, *old: UnpairedTerm
) -> Fix:
    text = balance.expansion.text([term])
    return Fix(
        f"Move {text} from {source} to {target}", partial(_joined, source, target, term, old)
    )


def _joined(
    source: str, target: str, term: Monomial, old: tuple[UnpairedTerm, ...], model: Model
) -> Model:
    """With the old terms taken out of their flows, and one flow in their place."""
    expansion = Expansion(model)
    for entry in old:
        if flow := named(model.flows, entry.flow.name):
            leaves = entry.compartment if flow.sources else None
            rest = [t for t in expansion.moved(flow, leaves) if t.powers != entry.term.powers]
            if flow.kind == "rate":
                rest = collected(t.times(single(entry.compartment), -1) for t in rest)
            kept = replace(flow, value=value_of(expansion.text(rest) or "0"))
            model = put(model, kept) if rest else remove(model, [flow.name])
    roles = roles_by_name([c.name for c in model.compartments])
    known = source in roles and target in roles
    usual = convention(roles[source], roles[target]) if known else TRANSFER
    name = free_name(usual.name, {part.name for part in model.quantities} | names_used(model))
    infection = usual.infection or any(entry.flow.infection for entry in old)
    per_person = term.power_of(source) == 1
    value = value_of(expansion.text([term.times(single(source), -1) if per_person else term]))
    return put(
        model, Flow(name, (source,), target, "rate" if per_person else "total", value, infection)
    )
