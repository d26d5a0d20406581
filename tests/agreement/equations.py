"""A plausible model's equations as a Python function, with stays and lags as further states.

A compartment with a stay has the states x, of which the first is its total:

    x′ = A x + b (arrivals) − (competing rates) x,        finishing = d · x.

For an Erlang stay, x_j are those in stage j or later, which is exact. For a fixed one they are the
Legendre coefficients of the ages, whose transfer function is a Padé approximant of exp(−z L). A lag
is what finishes a fixed stay that I is fed into.
"""

import math
from typing import NamedTuple

import numpy as np

from tests.agreement.plausible import LAGGED, Flow, Stay

# The approximant is good while |z L| is below about their number. Roots can afford more than runs.
COEFFICIENTS = 16
COEFFICIENTS_FOR_ROOTS = 48
LINE = "line"


class Memory(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    d: np.ndarray

    def shape(self, competing):
        """Of those who arrive at a constant rate, for a total of 1."""
        x = np.linalg.solve(competing * np.eye(len(self.b)) - self.a, self.b)
        return x / x[0]


def erlang(stages, mean):
    rate = stages / mean
    finishing = rate * np.eye(stages)[-1]
    moving = rate * (np.eye(stages, k=-1) - np.diag(np.arange(stages) > 0))
    return Memory(moving - finishing, np.eye(stages)[0], finishing)


def fixed(length, count):
    i, j = np.indices((count, count))
    a = (2 * i + 1) * np.where(i < j, -1.0, (-1.0) ** (i - j + 1)) / length
    return Memory(a, (2 * j[0] + 1) * (-1.0) ** j[0], np.full(count, 1 / length))


def _dot(row, states):
    return " + ".join(f"{float(a)!r}*{x}" for a, x in zip(row, states, strict=True) if a)


class Equations:
    """The states are the compartments' totals, then a lag's line, then the rest of each x."""

    def __init__(self, model, coefficients):
        self._coefficients = coefficients
        self._model = model
        self.flows = list(model.flows)
        self.stays = dict(model.stays)
        totals = list(model.initial)
        if model.lagged:
            totals.append(LINE)
            self.stays[LINE] = Stay("fixed", 0, "1/delay")
            self.flows += [
                Flow("fed", (), LINE, "total", "I", False),
                Flow("forgotten", (LINE,), None, "share", "1", False),
            ]
        self.memories = {name: self._memory(stay) for name, stay in self.stays.items()}
        self._states = {name: [name] for name in totals}
        for name, memory in self.memories.items():
            self._states[name] += [f"{name}_{j}" for j in range(1, len(memory.b))]
        further = [(x, name) for name, states in self._states.items() for x in states[1:]]
        self.names = [*totals, *(x for x, _ in further)]
        self.owners = np.array([*totals, *(name for _, name in further)])

    def _memory(self, stay):
        mean = 1 / eval(stay.rate, dict(self._model.parameters))
        return (
            fixed(mean, self._coefficients) if stay.kind == "fixed" else erlang(stay.stages, mean)
        )

    def _finishing(self, name):
        return f"({_dot(self.memories[name].d, self._states[name])})"

    def _formula(self, flow):
        formula = flow.formula
        return (
            f"({formula.replace(LAGGED, self._finishing(LINE)) if LAGGED in formula else formula})"
        )

    def _compiled(self, outputs):
        source = (
            f"def f(y, t, beta):\n {', '.join(self.names)} = y\n"
            f" N = {' + '.join(self._model.hosts)}\n return [{', '.join(outputs)}]"
        )
        names = {**self._model.parameters, "cos": math.cos, "pi": math.pi}
        exec(source, names)
        return names["f"]

    def function(self, flows):
        """f(y, t, beta), what these flows add to each state."""
        terms = {name: ["0*S"] for name in self.names}
        for flow in flows:
            for source in flow.sources or (None,):
                flux = self._formula(flow)
                own = self._states.get(source, [])
                if flow.kind == "share":
                    flux = self._finishing(source)
                    for x, row in zip(own, self.memories[source].a, strict=True):
                        terms[x].append(_dot(row, own))
                elif flow.kind == "rate":
                    for x in own:
                        terms[x].append(f"-{flux}*{x}")
                    flux = f"{flux}*{source}"
                elif source:
                    terms[source].append(f"-{flux}")
                if flow.target:
                    shares = self.memories[flow.target].b if flow.target in self.memories else [1]
                    for x, share in zip(self._states[flow.target], shares, strict=True):
                        terms[x].append(_dot([share], [flux]) or "0")
        return self._compiled(" + ".join(own) for own in terms.values())

    def competing_rates(self):
        """f(y, t, beta), for each of the `memories`."""
        rates = [flow for flow in self.flows if flow.kind == "rate"]
        return self._compiled(
            " + ".join(["0", *(self._formula(flow) for flow in rates if name in flow.sources)])
            for name in self.memories
        )
