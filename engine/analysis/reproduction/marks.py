"""A model with the marks that its equations call for, and what had to be assumed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from engine.analysis.reproduction.infected import Marks, marks_of
from engine.analysis.reproduction.vanishing import SpecialValues, special_values
from engine.errors import Fix, InputError, Place, Problem
from engine.figures.palette import compartment_colours
from engine.lowering.equations import Lowered
from engine.lowering.lower import lower
from engine.model.infection import marked
from engine.model.parts import Model
from engine.model.splitting import uses_contacts
from engine.solvers.caching import cached
from engine.text.sentences import listed


class Inferred(NamedTuple):
    model: Model
    problems: tuple[Problem, ...] = ()
    """One for each mark that was changed. The fix of any of them sets them all."""


def marks_for(lowered: Lowered) -> Marks:
    """Cached by the equations and by which parameters are 0 or 1, so a slider costs nothing."""
    marks = marks_of(lowered.equations, special_values(lowered))
    if marks.cycles or marks.graph.marked:
        return marks
    # A transmission rate of zero hides the cycle, and there are no marks to fall back on.
    return marks_of(lowered.equations, SpecialValues())


@cached(8)
def inferred(model: Model) -> Inferred:
    """The model itself if its marks are right, or if it doesn't run."""
    try:
        lowered = lower(model)
        marks = marks_for(lowered)
    except InputError:
        return Inferred(model)
    if marks.infected == marks.graph.marked and marks.infections == marks.graph.marked_flows:
        return Inferred(model)
    members = lowered.equations.members
    infected, infections = (
        {own for name in names for own in (name, *members.get(name, ()))}
        for names in (marks.infected, marks.infections)
    )
    fix = Fix("Set the marks", lambda drawn: marked(drawn, infected, infections))
    corrected = _within_groups(marked(model, infected, infections))
    try:
        lower(corrected)
    except InputError as error:
        cause = (
            "the equations call for other marks of who is infected, so R0 may be wrong. The model "
            f"doesn't run with those yet. {error.problems[0].sentence}"
        )
        return Inferred(model, (Problem(Place(), cause, fixes=(fix,), kind="unmarked_infected"),))
    return Inferred(corrected, tuple(replace(p, fixes=(fix,)) for p in _assumptions(marks)))


def _within_groups(model: Model) -> Model:
    """An infection that leaves the contact matrix out has to say so. Its value is the same."""
    if not model.groups.contacts:
        return model
    flows = (
        replace(flow, value=f"own({flow.value})")
        if flow.infection and isinstance(flow.value, str) and not uses_contacts(model, flow)
        else flow
        for flow in model.flows
    )
    return replace(model, flows=tuple(flows))


def as_studied(model: Model) -> Inferred:
    """`inferred`, with each compartment keeping the colour that its box has in the diagram."""
    corrected, problems = inferred(model)
    if problems:
        colours = compartment_colours(model)
        compartments = tuple(replace(c, colour=colours[c.name]) for c in corrected.compartments)
        corrected = replace(corrected, compartments=compartments)
    return Inferred(corrected, problems)


def _assumptions(marks: Marks) -> Iterator[Problem]:
    graph = marks.graph
    flows = [link.name for link in graph.links if link.name in marks.infections]
    if not graph.marked:
        names = [name for name in graph.names if name in marks.infected]
        cause = (
            f"nothing is marked as infected. Going by the equations, the infected are taken to be "
            f"{listed(names)}, and the new infections to be {listed(flows)}."
        )
        yield Problem(Place(), cause, kind="unmarked_infected")
        return
    for name in graph.names:
        place = Place("compartment", name, "infected")
        if name in marks.infected - graph.marked:
            cause = (
                f"{name} isn't marked, but {_why_infected(marks, name)}. It is taken as infected."
            )
            yield Problem(place, cause, kind="unmarked_infected")
        elif name in graph.marked - marks.infected:
            why = "has no way out"
            if name in marks.predators:
                why = "multiplies by itself, as a predator does"
            elif name in graph.drained:
                why = "is occupied even without infection"
            cause = f"{name} is marked, but it infects nobody and {why}. It is taken as uninfected."
            yield Problem(place, cause, kind="marked_uninfected")
    for name in flows:
        if name not in graph.marked_flows:
            cause = "it isn't marked, but it makes new cases. It is taken as an infection."
            yield Problem(Place("flow", name, "infection"), cause, kind="unmarked_infection")
    for name in sorted(graph.marked_flows - marks.infections):
        why = "it leads to no infected compartment"
        if graph.targets.get(name) in marks.infected:
            why = "moving on, or shedding into a reservoir, infects nobody new"
        cause = f"it is marked, but {why}. It is taken as a transition, not an infection."
        yield Problem(Place("flow", name, "infection"), cause, kind="marked_transition")


def _why_infected(marks: Marks, name: str) -> str:
    links = [link for link in marks.graph.links if link.target in marks.infected]
    for link in links:
        if name in link.drivers and link.name in marks.infections:
            return f"it causes new cases, through '{link.name}'"
    for link in links:
        if name in link.drivers and link.target != name:
            return f"the infected feed it, and it leads back to them through '{link.name}'"
    return "an infection leads to it"
