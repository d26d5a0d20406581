"""The next-generation matrix (Diekmann, Heesterbeek and Metz 1990).

Near the disease-free state the infected states x obey x' = (F - V) x. F is the Jacobian of the
infection flows, and V that of all else with its sign changed; both are [infected, infected].
Entry (i, j) of F V⁻¹ is the number of new cases in state i that one case begun in state j causes,
and R0 is its spectral radius. R0 is a threshold if F ≥ 0 and V is a non-singular M-matrix
(van den Driessche and Watmough 2002, theorem 2), as `check_signs` and `check_exits` make sure.
"""

from typing import NamedTuple

import numpy as np

from engine.algebra.graph import ordered
from engine.algebra.terms import SUMS, Needs
from engine.analysis.dynamics.vector_field import VectorField
from engine.analysis.reproduction.disease_free import require_finite
from engine.analysis.reproduction.variants import without_new_cases
from engine.errors import ComputationError, Place, Problem
from engine.figures.description import Array
from engine.lowering.equations import LoweredFlow

_SIGN_TOLERANCE = 1e-10
"""A slope this small against a flow's largest has no sign."""
_NO_FLUX = 1e-14
"""Against the flux that the whole population would cause if it were infected."""
_NO_EXIT = 1e-13
"""A rate of leaving that is this small against the other rates of a state is rounding."""
_SWAMPING = 1e6
"""An F this many times V leaves it too few digits in F - V, as when a division by N is missing."""


class NextGenerationMatrix(NamedTuple):
    f: Array
    v: Array

    def matrix(self) -> Array:
        """F V⁻¹."""
        product: Array = np.linalg.solve(self.v.T, self.f.T).T
        if not np.isfinite(product).all():
            raise ComputationError("R0 is too large to compute: the infected hardly ever leave.")
        return product

    def radius(self) -> float:
        # Only the states that infections enter can carry an eigenvalue.
        entered = self.f.any(axis=1)
        eigenvalues = np.linalg.eigvals(self.matrix()[np.ix_(entered, entered)])
        return float(np.abs(eigenvalues).max(initial=0))

    def among(self, states: Array) -> "NextGenerationMatrix":
        block = np.ix_(states, states)
        return NextGenerationMatrix(self.f[block], self.v[block])


def linearise(field: VectorField, y: Array) -> NextGenerationMatrix:
    generations = _by_subtraction(field, y)
    if np.any(np.diag(generations.f) > _SWAMPING * np.abs(np.diag(generations.v))):
        rest = VectorField(without_new_cases(field.lowered), field.elements, field.purpose)
        rest.t = field.t
        if rest.size == field.size:
            return generations._replace(v=_by_subtraction(rest, y).v)
    return generations


def _by_subtraction(field: VectorField, y: Array) -> NextGenerationMatrix:
    """V is F less the whole Jacobian."""
    infected = field.infected
    f = field.jacobian(y, "new_infections", infected)[infected]
    with np.errstate(invalid="ignore"):
        return NextGenerationMatrix(f, f - field.jacobian(y, columns=infected)[infected])


def infected_owners(field: VectorField) -> Array:
    """The compartment of each row of F and V."""
    owners: Array = np.array(field.system.owners)[field.infected]
    return owners


def check_signs(field: VectorField, y: Array) -> None:
    """That F ≥ 0 and no entry of V off its diagonal is positive, naming the flow if not."""
    require_finite(field, y)
    owners = infected_owners(field)
    infected = set(owners.tolist())
    slopes = field.jacobian(y, "fluxes", field.infected)
    fluxes_per_person = field.value(y, "fluxes") / (np.abs(y).sum() or 1.0)
    for flow, flux, slope in zip(
        field.lowered.equations.flows, fluxes_per_person, slopes, strict=True
    ):
        involved = not infected.isdisjoint((*flow.sources, flow.target))
        if involved and (cause := _sign_fault(flow, flux, slope, owners, infected)):
            raise ComputationError(Problem(Place("flow", flow.name, flow.kind), cause))


def _sign_fault(
    flow: LoweredFlow, flux: float, slope: Array, owners: Array, infected: set[str]
) -> str | None:
    """`slope` [infected] is the flow's row of the Jacobian."""
    undefined = "so R0 is not defined."
    from_infected = [name for name in flow.sources if name in infected]
    into_infected = flow.target in infected
    if not np.isfinite(slope).all():
        return f"it rises infinitely steeply from no infection, as I^p does for p < 1, {undefined}"
    steepest = np.abs(slope).max()
    if abs(flux) > _NO_FLUX * steepest and (into_infected or from_infected == list(flow.sources)):
        return (
            "it moves infected people even when there are none: no state is free of disease, "
            f"{undefined}"
        )
    if flow.kind == "share":
        # A mesh's nodes share out those who finish a stay with weights of both signs.
        return None
    tolerance = _SIGN_TOLERANCE * steepest
    if flow.infection:
        falling = slope.min() < -tolerance
        grower = owners[slope.argmin()]
        return f"it is negative, or falls as '{grower}' grows, {undefined}" if falling else None
    if into_infected and (slope[owners != flow.target] < -tolerance).any():
        return f"it is negative, or falls as the infected grow, {undefined}"
    # A rate per person takes nobody from an empty compartment, whatever it takes from the others.
    if (
        flow.kind == "total"
        and from_infected
        and (slope[~np.isin(owners, flow.sources)] > tolerance).any()
    ):
        cause = f"it takes people from '{from_infected[0]}' even when that is empty, {undefined}"
        if into_infected and any(term.op == "lag" for term in ordered([flow.flux])):
            cause += (
                " If these are the people infected a lag ago, mark this flow as an "
                f"infection too, or give '{from_infected[0]}' a fixed stay instead."
            )
        return cause
    return None


def check_exits(field: VectorField, generations: NextGenerationMatrix) -> None:
    """That every eigenvalue of V has a positive real part: without new cases, the infected go."""
    rates = np.abs(generations.v).max(axis=0)
    # Scaling an M-matrix's columns keeps it one, and tells a slow exit from none. On a mesh V is
    # only near an M-matrix, so it is scaled as a whole.
    if field.meshed and rates.all():
        scaled = generations.v / rates.min()
    else:
        scaled = generations.v / np.where(rates > 0, rates, 1)
    eigenvalues, vectors = np.linalg.eig(scaled)
    slowest = eigenvalues.real.argmin()
    if eigenvalues.real[slowest] > _NO_EXIT:
        return
    owners = infected_owners(field)
    mode = np.abs(vectors[:, slowest])
    if eigenvalues.real[slowest] < -_NO_EXIT:
        growing = set(owners[mode > _SIGN_TOLERANCE * mode.max()].tolist())
        for flow in field.lowered.equations.flows:
            read = {term.key for term in ordered([flow.flux]) if term.op in ("total", *SUMS)}
            adds = flow.target in growing and growing.isdisjoint(flow.sources)
            if adds and read & growing and not flow.infection:
                cause = (
                    "it makes the infected grow by themselves, with no new infections, so R0 has "
                    "no finite value. Mark it as an infection to count it in R0."
                )
                raise ComputationError(Problem(Place("flow", flow.name, "infection"), cause))
    name = str(owners[mode.argmax()])
    compartments = field.lowered.equations.compartments
    cause = "people never stop being infected here, so R0 has no finite value. Give it a way out."
    for flow in field.lowered.equations.leaving(name):
        if flow.target is None or not compartments[flow.target].infected:
            when = " while few are infected" if flow.value.needs & Needs.STATE else ""
            cause = (
                f"its way out, '{flow.name}', has a rate of zero{when}. So the first cases never "
                "stop being infected, and R0 has no finite value."
            )
    raise ComputationError(Problem(Place("compartment", name), cause))
