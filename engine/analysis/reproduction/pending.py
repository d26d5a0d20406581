"""People whom a lag has yet to bring back.

In S′ = −β S I + γ I(t − ω), those who recovered before the start return by the time ω, whatever
the infection does. A closed population's disease-free state has them among the susceptible. For a
flow φ(I(t − ω)) they number ∫ φ(I(s)) ds over the history, from −ω to 0.
"""

from numpy.polynomial.legendre import leggauss

from engine.algebra.graph import ordered, rewrite, substitute
from engine.algebra.terms import TIME, Needs, Term, leaf, total
from engine.lowering.equations import START, Equations, LoweredFlow, initial_size
from engine.solvers.caching import cached

_NODES = 8
"""Of Gauss's rule. A history is a constant, or a short formula."""


@cached(16)
def pending_returns(equations: Equations) -> tuple[tuple[LoweredFlow, Term], ...]:
    """Each flow between the uninfected that past infection drives, and its number in the inputs."""
    if "lag" not in equations.operations:
        return ()
    compartments = equations.compartments
    found = []
    for flow in equations.flows:
        if flow.target is None or flow.kind != "total" or len(flow.sources) > 1:
            continue
        if any(compartments[name].infected for name in (*flow.sources, flow.target)):
            continue
        if (number := _over_history(equations, flow.flux)) is not None:
            found.append((flow, number))
    return tuple(found)


def _over_history(equations: Equations, flux: Term) -> Term | None:
    """None unless the flux follows the infected of one fixed time ago, and nothing of today."""
    compartments = equations.compartments
    terms = ordered([flux])
    delays = {term.args[1] for term in terms if term.op == "lag"}
    today = ordered([flux], lambda term: term.op != "lag")
    sizes = [term.key for term in terms if term.op == "total"]
    if len(delays) != 1 or any(term.op == "total" for term in today):
        return None
    if not (sizes and all(compartments[name].infected for name in sizes)):
        return None
    (delay,) = delays
    (unlagged,) = rewrite([flux], lambda term, args: args[0] if term.op == "lag" else None)
    histories = {
        leaf("total", name): compartments[name].history or initial_size(name) for name in sizes
    }
    (past,) = substitute([unlagged], histories)
    places, weights = (each.tolist() for each in leggauss(_NODES))
    values = (substitute([past], {TIME: START - delay * ((1 + x) / 2)})[0] for x in places)
    number = delay * total(value * (w / 2) for value, w in zip(values, weights, strict=True))
    return None if number.needs & ~Needs.INPUT else number
