"""Flows and counts that mix people with pathogen, vectors or the dead.

Where a compartment has its kind, that decides. Where it has none, as in older files, only clear
signs of a reservoir count: the infectious dead of an Ebola model are drawn just the same way.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from engine.checking.terms import Expansion
from engine.editing.kinds import (
    as_production,
    drains_into_reservoir,
    infecting_through,
    infection_at,
    with_kind,
)
from engine.errors import Fix, Place, Problem
from engine.formula.names import names_in
from engine.lowering.values import at_start
from engine.model.conventions import INFECTED, Role, roles_by_name
from engine.model.deaths import DYING
from engine.model.edits import put, remove
from engine.model.parts import (
    EVERY_COMPARTMENT,
    Compartment,
    CompartmentKind,
    Flow,
    Model,
    formula_text,
    named,
)
from engine.model.phrases import names_behind, without_orphans
from engine.model.populations import Populations
from engine.text.sentences import listed

_SHEDDING = re.compile(r"shed|excret|contamin|burst|budding|produc|secret|spor", re.I)
_PATHOGEN = re.compile(
    r"bacteri|vibrio|vir(us|ion|al)|water|pathogen|environ|reservoir|spore|fomite|\benv\b", re.I
)
_PATHOGEN_LETTER = re.compile(r"[BWPV]([\d_].*|[a-z])?")
_BODIES = re.compile(r"funeral|buri|corpse|carcass|bod(y|ies)|(?<![a-z])die|kill", re.I)
_WASHING_OUT = re.compile(r"dilut|wash|flush", re.I)
_DOMINANT = 10.0
"""Were nine in ten to become pathogen, hardly anyone would recover or die."""
_ENOUGH_SIGNS = 2
"""Each sign alone fits some compartment of people too."""
_NOUNS = {"person": "people", "dead": "the dead", "vector": "vectors", "reservoir": "pathogen"}


def kind_problems(model: Model) -> Iterator[Problem]:
    populations = Populations(model)
    expansion = Expansion(model)
    drained = set()
    for flow in model.flows:
        if problem := _drain(model, populations, expansion, flow):
            drained.add(flow.target)
            yield problem
        elif EVERY_COMPARTMENT in flow.sources:
            yield from _swept_up(model, populations, flow)
    uses_n = not named(model.quantities, "N") and any(
        "N" in names_behind(model, formula_text(flow.value)) for flow in model.flows
    )
    for compartment in model.compartments if uses_n else ():
        if compartment.counted and compartment.name not in drained:
            yield from _miscounted(model, populations, expansion, compartment)
            yield from _dead_who_breed(model, populations, expansion, compartment)


def unfinished_reservoir(model: Model, mark: Problem) -> Problem | None:
    """A reservoir that infects nobody needs its arrows drawn, rather than its mark taken off."""
    reservoir = named(model.compartments, mark.place.name)
    infection = next((f for f in model.flows if f.infection and f.kind != "share"), None)
    if mark.kind != "marked_uninfected" or not (reservoir and infection):
        return None
    if reservoir.kind != "reservoir":
        return None

    def edit(model: Model) -> Model:
        flow = named(model.flows, infection.name)
        return infecting_through(model, flow, reservoir.name) if flow else model

    cause = "it infects nobody yet. Drag it onto an infection, and to empty space for its decay."
    return replace(mark, cause=cause, fixes=(Fix(f"Infect through {reservoir.name}", edit),))


def _drain(
    model: Model, populations: Populations, expansion: Expansion, flow: Flow
) -> Problem | None:
    target = populations.compartments.get(flow.target or "")
    if target is None or not flow.sources or EVERY_COMPARTMENT in flow.sources:
        return None
    source = populations.compartments[flow.sources[0]]
    sources = listed(flow.sources)
    place = Place("flow", flow.name, "from")
    if drains_into_reservoir(model, flow) or _looks_like_shedding(
        model, populations, expansion, flow
    ):
        cause = (
            f"this takes {_NOUNS[source.kind]} out of {sources} and turns them into {target.name}. "
            f"If they shed into {target.name}, they should stay where they are."
        )
        fix = Fix("Make it production", partial(_producing, flow.name))
        return Problem(place, cause, fixes=(fix,), kind="drains_source")
    from_kind = _apparent_kind(model, populations, source, flow)
    kinds = {from_kind, target.kind}
    if len(kinds) == 1 or "dead" in kinds or (from_kind == "reservoir" and not source.infected):
        return None
    cause = (
        f"this takes {_NOUNS[from_kind]} out of {sources} and turns them into "
        f"{_NOUNS[target.kind]}. Passing on an infection moves nobody."
    )
    infection = infection_at(remove(model, [flow.name]), target.name)
    if flow.kind == "share":
        # It ends a stay, so people do move, and it is a kind that is wrong.
        fix = Fix(
            f"Make {target.name} the same kind", partial(_with_kind, target.name, source.kind)
        )
    elif infection and source.infected:
        fix = Fix(f"Infect through {source.name}", partial(_infecting, flow.name, infection.name))
    else:
        fix = Fix(f"Delete {flow.name}", lambda model: remove(model, [flow.name]))
    return Problem(place, cause, fixes=(fix,), kind="drains_source")


def _apparent_kind(
    model: Model, populations: Populations, source: Compartment, flow: Flow
) -> CompartmentKind:
    """A reservoir, if it would be one without this flow, fed by those whom the flow leads to."""
    if source.kind != "person" or source.counted or not source.infected:
        return source.kind
    feeding = [other for other in model.flows if other.target == source.name]
    if not feeding or any(other.sources or other.infection for other in feeding):
        return source.kind
    producers = {name for other in feeding for name in populations.drivers(other)} - {source.name}
    target = populations.compartments[flow.target or ""]
    return (
        "reservoir"
        if target.counted and producers & populations.joined_with(target.name)
        else "person"
    )


def _looks_like_shedding(
    model: Model, populations: Populations, expansion: Expansion, flow: Flow
) -> bool:
    """Whether it leads to an infectious dead end, with signs that this holds no people."""
    target = populations.compartments[flow.target or ""]
    sources = [populations.compartments[name] for name in flow.sources]
    if flow.kind == "share" or flow.infection or target.kind != "person":
        return False
    if not all(source.counted for source in sources):
        return False
    if target.counted and roles_by_name(populations.compartments).get(target.name) in INFECTED:
        return False
    if target.name not in populations.infectious and (target.counted or not target.infected):
        return False
    onward = (other.target for other in model.flows if target.name in other.sources)
    if any(name and populations.compartments[name].counted for name in onward):
        return False
    used = names_in(formula_text(flow.value))
    flow_words = " ".join([flow.name, *(p.note for p in model.parameters if p.name in used)])
    target_words = f"{target.name} {target.label}"
    if any(pattern.search(f"{flow_words} {target_words}") for pattern in (DYING, _BODIES)):
        return False
    if target.name not in populations.infectious:
        return bool(_SHEDDING.search(flow.name))
    signs = (
        not target.counted,
        bool(_SHEDDING.search(flow_words)),
        bool(_PATHOGEN_LETTER.fullmatch(target.name) or _PATHOGEN.search(target_words)),
        _has_dose_response(model, expansion, target.name),
        _dominates(model, flow),
    )
    return sum(signs) >= _ENOUGH_SIGNS


def _has_dose_response(model: Model, expansion: Expansion, name: str) -> bool:
    """Whether infection saturates in this compartment alone, as in B / (K + B)."""
    for flow in (flow for flow in model.flows if flow.infection):
        for term in expansion.terms(formula_text(flow.value)):
            for factor, _ in expansion.people(term):
                people = [used for used in names_in(factor) if expansion.has_people(used)]
                if factor != name and people == [name]:
                    return True
    return False


def _dominates(model: Model, flow: Flow) -> bool:
    """Whether it is far quicker than the source's other ways out, recovery or death by disease."""
    source = flow.sources[0]
    others = [f for f in model.flows if f is not flow and source in model.sources_of(f)]
    # Anything is quicker than the natural death that all compartments share.
    if all(len(model.sources_of(other)) > 1 for other in others):
        return False
    if any(other.kind != "rate" for other in (flow, *others)):
        return False
    rest = at_start(model, " + ".join(f"({formula_text(other.value)})" for other in others))
    return at_start(model, flow.value) > _DOMINANT * rest


def _producing(name: str, model: Model) -> Model:
    flow = named(model.flows, name)
    if flow is None or flow.target is None:
        return model
    return with_kind(put(model, as_production(model, flow)), flow.target, "reservoir")


def _infecting(name: str, infection_name: str, model: Model) -> Model:
    flow = named(model.flows, name)
    infection = named(model.flows, infection_name)
    if flow is None or infection is None:
        return model
    model = infecting_through(remove(model, [name]), infection, flow.sources[0])
    return without_orphans(model, flow.value)


def _swept_up(model: Model, populations: Populations, flow: Flow) -> Iterator[Problem]:
    """Deaths from every compartment, where some compartment holds no living people."""
    if _WASHING_OUT.search(flow.name):
        return
    for name in model.sources_of(flow):
        compartment = populations.compartments[name]
        if compartment.counted:
            continue
        own_exit = any(name in other.sources and not other.target for other in model.flows)
        kind: CompartmentKind
        if populations.is_reservoir(name) and own_exit:
            kind = "reservoir"
        elif name == "D" or DYING.search(f"{name} {compartment.label}"):
            kind = "dead"
        else:
            continue
        cause = (
            f"a flow from every compartment also takes from {name}, which holds no living people."
        )
        fix = Fix(f"Leave {name} out", partial(_with_kind, name, kind))
        yield Problem(Place("flow", flow.name, "from"), cause, fixes=(fix,), kind="drains_source")


def _with_kind(name: str, kind: CompartmentKind, model: Model) -> Model:
    return with_kind(model, name, kind)


def _miscounted(
    model: Model, populations: Populations, expansion: Expansion, compartment: Compartment
) -> Iterator[Problem]:
    """A reservoir, or a running count of cases, that is added to the population N."""
    name = compartment.name
    entries = [flow for flow in model.flows if flow.target == name]
    if not entries or len(populations.joined_with(name)) > 1 or compartment.kind != "person":
        return
    if any(flow.sources or flow.infection for flow in entries):
        return
    gains = [term for flow in entries for term in expansion.moved(flow, None)]
    exits = [flow for flow in model.flows if name in model.sources_of(flow)]
    moved = {
        (term.powers, flow.target is not None)
        for flow in model.flows
        if flow.kind != "share" and flow not in exits
        for source in model.sources_of(flow)
        for term in expansion.moved(flow, source)
    }
    place = Place("compartment", name, "counted")
    if not exits and gains and all((term.powers, True) in moved for term in gains):
        cause = "it counts people who are in other compartments too, so N has them twice."
        fix = Fix("Leave it out of N", partial(_uncounted, name))
        yield Problem(place, cause, fixes=(fix,), kind="counted_in_population")
        return
    words = " ".join([name, compartment.label, *(flow.name for flow in entries)])
    named_so = (
        _PATHOGEN.search(words) or _SHEDDING.search(words) or _PATHOGEN_LETTER.fullmatch(name)
    )
    if name not in populations.infectious or any((term.powers, False) in moved for term in gains):
        return
    if named_so or _has_dose_response(model, expansion, name):
        cause = "it is produced by the infected, as a pathogen is, yet it is added to N."
        fix = Fix("Make it a reservoir", partial(_with_kind, name, "reservoir"))
        yield Problem(place, cause, fixes=(fix,), kind="counted_in_population")


def _dead_who_breed(
    model: Model, populations: Populations, expansion: Expansion, compartment: Compartment
) -> Iterator[Problem]:
    """Keeping the dead in N is a usual way to hold it constant, but not if N gives birth."""
    name = compartment.name
    is_dead = roles_by_name(populations.compartments).get(name) is Role.DEAD
    entries = [flow for flow in model.flows if flow.target == name and flow.sources]
    if not entries or any(name in model.sources_of(flow) for flow in model.flows):
        return
    if not (is_dead or DYING.search(" ".join([compartment.label, *(f.name for f in entries)]))):
        return
    for flow in (flow for flow in model.flows if not (flow.sources or flow.infection)):
        terms = expansion.moved(flow, None)
        if any(term.coefficient > 0 and term.power_of("N") > 0 for term in terms):
            cause = f"it holds the dead, yet it is added to N, so they give birth in '{flow.name}'."
            fix = Fix("Leave it out of N", partial(_with_kind, name, "dead"))
            place = Place("compartment", name, "counted")
            yield Problem(place, cause, fixes=(fix,), kind="counted_in_population")
            return


def _uncounted(name: str, model: Model) -> Model:
    compartment = named(model.compartments, name)
    return put(model, replace(compartment, counted=False)) if compartment else model
