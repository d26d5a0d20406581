"""A plausible model, as a plain list of flows and as a model file.

Every formula is valid both in a model file and in Python, so that `equations` can be built without
the engine.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

LAGGED = "lag(I, delay)"
INTERVENTION_TIME = 60


class Stay(NamedTuple):
    kind: str
    """erlang, fixed, or survival: an Erlang stay that the engine is not told is one."""
    stages: int
    rate: str
    """A formula for one over its mean."""

    def text(self):
        if self.kind == "survival":
            age = f"({self.stages}*{self.rate}*age)"
            series = (f"{age}^{k}/{math.factorial(k)}" for k in range(1, self.stages))
            return f"survival(exp(-{age})*(1 + {' + '.join(series)}))"
        return f"{self.kind}({f'{self.stages}, ' * (self.kind == 'erlang')}1/{self.rate})"


class Pulse(NamedTuple):
    """Moves this share of S to V, again and again."""

    every: float
    share: float


class Flow(NamedTuple):
    name: str
    sources: tuple[str, ...]
    target: str | None
    kind: str
    formula: str
    infection: bool


@dataclass
class Plausible:
    seed: int
    size: float
    """Of the host population without infection."""
    features: list[str] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)
    initial: dict[str, float] = field(default_factory=dict)
    infected: list[str] = field(default_factory=list)
    """Those that are empty without infection and lead to more of it, whatever the file says."""
    uncounted: list[str] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    unmarked: set[str] = field(default_factory=set)
    """Compartments and flows whose marks the file leaves out."""
    period: float | None = None
    conserved: bool = False
    """Whether the number of hosts never changes."""
    stays: dict[str, Stay] = field(default_factory=dict)
    pulse: Pulse | None = None
    intervention: float | None = None
    """The factor on beta from one time on."""

    @property
    def lagged(self):
        return any(LAGGED in flow.formula for flow in self.flows)

    @property
    def delayed(self):
        return self.lagged or any(stay.kind == "fixed" for stay in self.stays.values())

    def pulsed(self, y):
        """The states just after a pulse."""
        y = y.copy()
        moved = self.pulse.share * y[0]
        y[0] -= moved
        y[list(self.initial).index("V")] += moved
        return y

    def after_intervention(self):
        parameters = self.parameters | {"beta": self.intervention * self.parameters["beta"]}
        return replace(self, parameters=parameters, intervention=None)

    @property
    def hosts(self):
        return [name for name in self.initial if name not in self.uncounted]

    def text(self):
        lines = [
            "format = 1",
            f'name = "seed {self.seed}: {", ".join(self.features)}"',
            *([f"period = {self.period}"] if self.period else []),
            "[parameters]",
            *(f"{name} = {value!r}" for name, value in self.parameters.items()),
            "[compartments]",
        ]
        for name, size in self.initial.items():
            marked = name in self.infected and name not in self.unmarked
            more = ", infected = true" * marked + ", counted = false" * (name in self.uncounted)
            more += f", stay = {self.stays[name].text()!r}" if name in self.stays else ""
            lines.append(f"{name} = {{ initial = {size!r}{more} }}")
        lines.append("[flows]")
        for flow in self.flows:
            sources = list(flow.sources) if len(flow.sources) != 1 else flow.sources[0]
            keys = [
                *([f"from = {sources!r}"] if sources else []),
                *([f"to = {flow.target!r}"] if flow.target else []),
                f"{flow.kind} = {flow.formula!r}",
                *["infection = true"] * (flow.infection and flow.name not in self.unmarked),
            ]
            lines.append(f"{flow.name} = {{ {', '.join(keys)} }}")
        return "\n".join([*lines, "[events]", *self._events(), "[run]", "until = 1000", ""])

    def _events(self):
        if self.pulse:
            every, share = self.pulse
            moved = f'S = "(1 - {share})*S", V = "V + {share}*S"'
            yield f"campaign = {{ at = {every}, every = {every}, set = {{ {moved} }} }}"
        if self.intervention:
            changed = f'beta = "{self.intervention}*beta"'
            yield f"measures = {{ at = {INTERVENTION_TIME}, set = {{ {changed} }} }}"
