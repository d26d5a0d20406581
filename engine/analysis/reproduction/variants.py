"""The same equations with other marks, without new cases, or switched as for very few infected."""

from collections.abc import Iterable
from dataclasses import replace

from engine.algebra.graph import ordered, rewrite
from engine.algebra.terms import SUMS, ZERO, Needs, Term, apply
from engine.lowering.equations import Equations, Lowered, LoweredFlow
from engine.solvers.caching import cached

_COMPARISONS = ("lt", "le", "eq")
_VERY_FEW = 1e-100


def with_marks(
    lowered: Lowered, infected: Iterable[str] | None = None, infections: Iterable[str] | None = None
) -> Lowered:
    """Marks that aren't given stay as they are. The states and their order don't change."""
    equations = lowered.equations
    if infected is None:
        infected = (name for name, c in equations.compartments.items() if c.infected)
    if infections is None:
        infections = (flow.name for flow in equations.flows if flow.infection)
    return lowered._replace(
        equations=_marked(equations, frozenset(infected), frozenset(infections))
    )


# Equations are compiled once for each object, so equal marks must give the same one.
@cached(16)
def _marked(
    equations: Equations, infected: frozenset[str], infections: frozenset[str]
) -> Equations:
    compartments = {
        name: replace(compartment, infected=name in infected)
        for name, compartment in equations.compartments.items()
    }
    flows = tuple(replace(flow, infection=flow.name in infections) for flow in equations.flows)
    return replace(equations, compartments=compartments, flows=flows)


def without_new_cases(lowered: Lowered) -> Lowered:
    """With no infection of the uninfected. That changes F, and leaves V as it is."""
    return lowered._replace(equations=_without_new_cases(lowered.equations))


@cached(16)
def _without_new_cases(equations: Equations) -> Equations:
    def is_new_case(flow: LoweredFlow) -> bool:
        return flow.infection and not any(equations.compartments[n].infected for n in flow.sources)

    flows = (replace(f, value=ZERO, flux=ZERO) if is_new_case(f) else f for f in equations.flows)
    return replace(equations, flows=tuple(flows))


def beside_no_infection(lowered: Lowered) -> Lowered:
    """With each test on the infected coming out as it does when there are a very few.

    Otherwise the guard in if(I > 0, beta * I / N, 0) would hide the slope, and make R0 zero.
    """
    return lowered._replace(equations=_beside_no_infection(lowered.equations))


def _counts_infected(equations: Equations, term: Term) -> bool:
    return term.op in ("total", *SUMS) and equations.compartments[term.key].infected


def _moves_infected(equations: Equations, flow: LoweredFlow) -> bool:
    return any(equations.compartments[n].infected for n in (*flow.sources, flow.target) if n)


def _tests(equations: Equations, flows: Iterable[LoweredFlow]) -> list[Term]:
    """The comparisons in these flows of the infected that depend on how many are infected."""
    terms = ordered(flow.flux for flow in flows if _moves_infected(equations, flow))
    tests = (term for term in terms if term.op in _COMPARISONS and term.needs & Needs.STATE)
    return [t for t in tests if any(_counts_infected(equations, x) for x in ordered([t]))]


@cached(16)
def switched_flow(equations: Equations) -> str | None:
    """The first flow of the infected that changes as they pass a level other than zero."""
    levels = {test for test in _tests(equations, equations.flows) if ZERO not in test.args}
    switched = (f for f in equations.flows if levels and levels & {*_tests(equations, [f])})
    return next((flow.name for flow in switched), None)


@cached(16)
def _beside_no_infection(equations: Equations) -> Equations:
    def occupied(term: Term, _: list[Term]) -> Term | None:
        return term + _VERY_FEW if _counts_infected(equations, term) else None

    def tested(term: Term, args: list[Term]) -> Term | None:
        is_test = term.op in _COMPARISONS
        return apply(term.op, *rewrite(args, occupied, Needs.STATE)) if is_test else None

    if not _tests(equations, equations.flows):
        return equations
    flows = []
    for flow in equations.flows:
        value, flux = rewrite([flow.value, flow.flux], tested, Needs.STATE)
        moved = _moves_infected(equations, flow)
        flows.append(replace(flow, value=value, flux=flux) if moved else flow)
    return replace(equations, flows=tuple(flows))
