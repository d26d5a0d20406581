"""A model as a vector field y′ = f(t, y), with exact Jacobians.

Ages, fixed stays and (for dynamics) lags are on meshes, so every model is a finite system of
ODEs here. Events are left out, and held(x) is x.

The outputs are f [state], the part of f that new infections make [state], and each flow's total
[flow]. Their derivative along a direction is by forward-mode differentiation (Griewank and Walther
2008), and a Jacobian is that derivative along each unit vector.
"""

import functools
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from engine.algebra.graph import ordered
from engine.algebra.terms import Needs
from engine.analysis.dynamics.array_code import ArrayCode, suits
from engine.analysis.dynamics.native_code import NativeCode
from engine.figures.description import Array
from engine.lowering.discretise import discretise
from engine.lowering.equations import Equations, Lowered
from engine.lowering.plan import Resolution
from engine.lowering.system import System
from engine.model.infection import infected_people
from engine.solvers.caching import cached

Output = Literal["derivatives", "new_infections", "fluxes"]
# Past this many terms, compiling takes longer than arrays lose in all of an analysis.
_MOST_NATIVE_TERMS = 8000

_Copied = TypeVar("_Copied")


def shallow_copy(original: _Copied) -> _Copied:
    """As `copy.copy`, without its overhead: continuation makes one at every iteration."""
    other = object.__new__(type(original))
    vars(other).update(vars(original))
    return other


class _Compiled(NamedTuple):
    code: NativeCode | ArrayCode
    rows: dict[Output, slice]
    """Where each output lies in what the code gives."""
    accumulators: np.ndarray
    time_dependent: bool


@cached(32)
def _compile(system: System) -> _Compiled:
    n = len(system.owners)
    # The outputs share nearly all their terms, so together they compile as quickly as one.
    outputs = [*system.derivatives, *system.new_infections, *system.fluxes.values()]
    dynamics = ordered(system.derivatives)
    terms = ordered([*system.initial, *outputs]) if len(dynamics) > _MOST_NATIVE_TERMS else []
    large = terms and suits(terms)
    read = [term.key for term in dynamics if term.op == "state"]
    return _Compiled(
        ArrayCode(system.initial, outputs, terms) if large else NativeCode(system.initial, outputs),
        rows={
            "derivatives": slice(0, n),
            "new_infections": slice(n, 2 * n),
            "fluxes": slice(2 * n, len(outputs)),
        },
        accumulators=~np.isin(np.arange(n), read),
        time_dependent=any(term.needs & Needs.TIME for term in system.derivatives),
    )


@cached(32)
def _has_lags(equations: Equations) -> bool:
    stays = (term for c in equations.compartments.values() if c.stay for term in c.stay.arguments)
    terms = ordered(
        [*stays, *(term for flow in equations.flows for term in (flow.value, flow.flux))]
    )
    return any(term.op == "lag" for term in terms)


class VectorField:
    """For one set of parameter values, at the time `t`. Not to be shared between threads."""

    def __init__(
        self, lowered: Lowered, elements: int, purpose: Literal["steady", "dynamics"] = "steady"
    ) -> None:
        self.lowered = lowered
        self.elements = elements
        self.purpose = purpose
        # Without lags the two purposes make one system, which is then compiled once.
        purpose = purpose if _has_lags(lowered.equations) else "steady"
        self.grid = discretise(lowered, (), Resolution(elements, purpose=purpose))
        self.system = self.grid.system
        self.size = len(self.system.owners)
        self.t = lowered.run.start
        compiled = _compile(self.system)
        self._code = compiled.code
        self._rows = compiled.rows
        self._numbers: Any
        self._numbers, self.initial = self._code.prepared(self.grid.inputs)
        self.time_dependent = compiled.time_dependent
        self.accumulators = compiled.accumulators
        """States that nothing depends on, such as the dead."""
        compartments = lowered.equations.compartments
        self.membership = np.array(list(compartments))[:, None] == np.array(self.system.owners)
        """[compartment, state]"""
        self.infected = self.membership[[c.infected for c in compartments.values()]].any(axis=0)
        """The states that are empty when the model is disease-free."""

    def with_input(self, name: str, value: float) -> "VectorField":
        """A quick copy with one input changed. No mesh and no initial value may depend on it."""
        other = shallow_copy(self)
        other.lowered = self.lowered._replace(inputs={**self.lowered.inputs, name: [value]})
        other.grid = self.grid._replace(inputs={**self.grid.inputs, name: [value]})
        other._numbers = self._code.with_input(self._numbers, name, value)
        return other

    @property
    def meshed(self) -> bool:
        """Whether the field is an approximation that more elements improve."""
        return bool(self.grid.meshes or self.grid.plan.lag_elements)

    @functools.cached_property
    def cases(self) -> Array:
        """The states that a total of the infected adds: people, and not a reservoir."""
        people = infected_people(self.lowered.equations.compartments.values())
        return np.isin(self.system.owners, people)

    def totals(self, y: Array) -> dict[str, float]:
        names = self.lowered.equations.compartments
        return dict(zip(names, (self.membership @ y).tolist(), strict=True))

    @property
    def vectorised(self) -> bool:
        """Whether `value` also takes many states at once, as [state, point]."""
        return isinstance(self._code, ArrayCode)

    def value(self, y: Array, output: Output = "derivatives") -> Array:
        y = np.ascontiguousarray(y, float)
        return self._code.values(self._numbers, self.t, y)[self._rows[output]]

    def outputs(self, y: Array) -> dict[Output, Array]:
        """All three, at the cost of one."""
        values = self._code.values(self._numbers, self.t, np.ascontiguousarray(y, float))
        return {output: values[rows] for output, rows in self._rows.items()}

    def jacobian(
        self, y: Array, output: Output = "derivatives", columns: np.ndarray | None = None
    ) -> Array:
        """[output, state], for all states or for those that the mask `columns` picks."""
        y = np.ascontiguousarray(y, float)
        picked = range(self.size) if columns is None else columns.nonzero()[0].tolist()
        return self._code.columns(self._numbers, self.t, y, picked)[self._rows[output]]

    def slope(self, y: Array, direction: Array) -> Array:
        """J times `direction` [state], at the cost of one column."""
        y = np.ascontiguousarray(y, float)
        return self._code.slope(self._numbers, self.t, y, direction)[: self.size]

    def turnover(self, y: Array) -> Array:
        """For each state, the flux through its compartment: what a derivative is small against."""
        equations = self.lowered.equations
        through = dict.fromkeys((*equations.compartments, ""), 0.0)
        for flow, flux in zip(equations.flows, self.value(y, "fluxes").tolist(), strict=True):
            # A flow from several compartments says nothing of what leaves each.
            own = flow.sources if len(flow.sources) == 1 else ()
            for name in (*own, flow.target or ""):
                through[name] += abs(flux)
        return np.array([through[owner] if owner else 0.0 for owner in self.system.owners])
