"""Plausible models from a seed."""

import math
import re

import numpy as np

from tests.agreement.plausible import LAGGED, Flow, Plausible, Pulse, Stay


def rounded(value):
    return float(f"{value:.3g}")


class _Builder:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.model = Plausible(seed, self.pick(1.0, 1000.0, 1000.0, 1e6))

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def has(self, feature, chance):
        chosen = bool(self.random.random() < chance)
        self.model.features += [feature] * chosen
        return chosen

    def one_of(self, *features):
        self.model.features.append(self.pick(*features))
        return self.model.features[-1]

    def parameter(self, name, low, high=None):
        """Log-uniform, or just `low`. Returns the name."""
        value = math.exp(self.random.uniform(math.log(low), math.log(high))) if high else low
        self.model.parameters.setdefault(name, rounded(value))
        return name

    def capacity(self):
        return self.parameter("K", self.model.size)

    def compartment(self, name, share=0.0, infected=False, counted=True):
        self.model.initial[name] = share * self.model.size
        self.model.infected += [name] * infected
        self.model.uncounted += [name] * (not counted)

    def flow(self, name, sources, target, rate=None, total=None, infection=False):
        kind = "rate" if rate else "total"
        flow = Flow(name, tuple(sources.split()), target, kind, rate or total, infection)
        self.model.flows.append(flow)

    def direct(self, infectious):
        """A force of infection, apart from its constant."""
        incidence = self.one_of(*["standard"] * 3, *["mass action"] * 3, "saturating", "convex")
        if incidence == "standard":
            return f"{infectious}/N"
        size = self.capacity()
        if incidence == "saturating":
            return f"{infectious}/({size} + {self.parameter('a', 1, 30)}*{infectious})"
        if incidence == "convex":
            return f"{infectious}*(1 + {self.parameter('a', 2, 60)}*{infectious}/{size})/{size}"
        return f"{infectious}/{size}"

    def reservoir(self):
        self.compartment("B", infected=True, counted=False)
        self.flow("shedding", "", "B", total=f"{self.parameter('xi', 0.5, 10)}*I")
        self.flow("decay", "B", None, self.parameter("delta", 0.03, 0.5))
        half = self.parameter("kappa", 3 * self.model.size, 50 * self.model.size)
        return self.pick(f"B/({half} + B)", f"B/{half}")

    def vectors(self):
        ratio = rounded(self.random.uniform(1, 5))
        self.compartment("U", ratio, counted=False)
        self.compartment("W", infected=True, counted=False)
        death = self.parameter("nu", 0.05, 0.2)
        hosts = "N" if self.random.random() < 0.6 else self.capacity()
        self.flow(
            "emergence", "", "U", total=f"{death}*{self.parameter('M', ratio * self.model.size)}"
        )
        self.flow("meal", "U", "W", f"{self.parameter('c', 0.1, 0.6)}*I/{hosts}", infection=True)
        self.flow("vector_deaths", "U W", None, death)
        return f"W/{hosts}"

    def force(self):
        route = self.one_of(*["direct"] * 4, "reservoir", "direct and reservoir", "vectors")
        if route == "vectors":
            force = self.vectors()
        elif route == "reservoir":
            force = self.reservoir()
        elif route == "direct":
            force = self.direct("I")
        else:
            force = f"({self.direct('I')} + {self.reservoir()})"
        if self.has("seasons", 0.06):
            self.model.period = self.pick(30, 100, 365)
            swing = self.parameter("swing", 0.05, 0.4)
            force = f"(1 + {swing}*cos(2*pi*t/{self.model.period}))*{force}"
        return f"{self.parameter('beta', 1.0)}*{force}"

    def course(self, force, births):
        """From infection to recovery. Returns where the recovered go."""
        first = "I"
        if self.has("latency", 0.4):
            first = "E"
            self.compartment("E", infected=True)
            self.flow("onset", "E", "I", self.parameter("sigma", 0.05, 0.5))
        self.flow("infection", "S", first, force, infection=True)
        immune = self.has("immunity", 0.75)
        after = "R" if immune else "S"
        if immune:
            relapse = self.has("relapse", 0.25)
            self.compartment("R", infected=relapse)
            if relapse:
                self.flow("relapse", "R", "I", self.parameter("k", 0.002, 0.1))
            if self.has("waning", 0.4 if births else 1):
                self.waning(force, boosted=not relapse and self.has("boosting", 0.2))
            if not relapse and self.has("reinfection", 0.15):
                again = f"{self.parameter('rho', 0.1, 3)}*{force}"
                self.flow("reinfection", "R", first, again, infection=True)
        self.flow("recovery", "I", after, self.parameter("gamma", 0.03, 0.3))
        if self.has("limited treatment", 0.12):
            crowding = f"{self.parameter('h', 10, 200)}*I/{self.capacity()}"
            self.flow(
                "treatment", "I", after, f"{self.parameter('tau', 0.03, 0.3)}/(1 + {crowding})"
            )
        if self.has("vaccine", 0.2):
            self.compartment("V")
            self.flow("vaccination", "S", "V", self.parameter("v", 0.003, 0.05))
            self.flow("vaccine_waning", "V", "S", self.parameter("psi", 0.002, 0.02))
            leak = f"{self.parameter('leak', 0.03, 0.5)}*{force}"
            self.flow("breakthrough", "V", first, leak, infection=True)
        return after

    def waning(self, force, boosted):
        rate = self.parameter("omega", 0.003, 0.05)
        self.flow("waning", "R", "P" if boosted else "S", rate)
        if boosted:
            self.compartment("P")
            self.flow("loss", "P", "S", rate)
            self.flow("boosting", "P", "R", f"{self.parameter('boost', 0.5, 20)}*{force}")

    def second_strain(self, after):
        self.compartment("J", 0.001, infected=True)
        force = f"{self.parameter('beta2', 0.03, 0.8)}*{self.direct('J')}"
        self.flow("infection2", "S", "J", force, infection=True)
        # Recovery into a class that relapses would turn one strain into the other.
        after = "S" if after in self.model.infected else after
        self.flow("recovery2", "J", after, self.parameter("gamma2", 0.03, 0.3))

    def demography(self, kind):
        hosts = " ".join(self.model.hosts)
        self.model.conserved = kind in ("closed", "births equal deaths")
        if kind == "closed":
            return
        death = self.parameter("mu", 0.003, 0.03)
        if kind == "recruitment":
            self.flow("births", "", "S", total=f"{death}*{self.capacity()}")
        elif kind == "births equal deaths":
            self.flow("births", "", "S", total=f"{death}*N")
        else:
            growth = self.parameter("r", 0.005, 0.05)
            if kind == "logistic births":
                self.flow(
                    "births", "", "S", total=f"({death} + {growth}*(1 - N/{self.capacity()}))*N"
                )
            else:
                parents = "S" if self.model.hosts == ["S", "I"] else "N"
                self.flow("births", "", "S", total=f"({death} + {growth})*{parents}")
                death = f"{death} + {growth}*N/{self.capacity()}"
        self.flow("deaths", hosts, None, death)
        if not self.model.conserved and self.has("fatalities", 0.5):
            self.flow("fatality", "I", None, self.parameter("alpha", 0.005, 0.15))

    def drop_marks(self):
        names = [*self.model.infected, *(flow.name for flow in self.model.flows if flow.infection)]
        if self.random.random() < 0.5:
            self.model.unmarked = {name for name in names if self.random.random() < 0.4}

    def stay(self, kind):
        """In place of the rate at which a compartment is left for the next."""
        ends = ("onset", "waning") if kind == "fixed" else ("onset", "recovery", "waning")
        flows = self.model.flows
        places = [k for k, flow in enumerate(flows) if flow.name in ends]
        if not places:
            return
        place = self.pick(*places)
        (source,) = flows[place].sources
        self.model.stays[source] = Stay(kind, self.pick(2, 3, 4), flows[place].formula)
        flows[place] = flows[place]._replace(kind="share", formula="1")
        self.model.features.append(f"{kind} stay in {source}")

    def lag(self):
        """Contacts are with those who were infectious a while ago."""
        flows = self.model.flows
        for k, flow in enumerate(flows):
            if flow.infection or flow.name == "boosting":
                flows[k] = flow._replace(formula=re.sub(r"\bI\b", LAGGED, flow.formula))
        if self.model.lagged:
            self.parameter("delay", 1, 15)
            self.model.features.append("lag")

    def memory_and_events(self):
        model = self.model
        kind = self.pick(*["erlang"] * 3, "survival", "fixed", "fixed", "lag", *[None] * 33)
        if kind == "lag" and not model.period:
            self.lag()
        elif kind and not model.period:
            self.stay(kind)
        elif "vaccine" in model.features and not model.period and self.has("pulses", 0.25):
            model.pulse = Pulse(self.pick(30, 90, 365), rounded(self.random.uniform(0.1, 0.8)))
        if not model.pulse and self.has("intervention", 0.06):
            model.intervention = self.pick(0.2, 0.5, 2)


def plausible(seed):
    """Its `beta` is 1, and is for the caller to set."""
    builder = _Builder(seed)
    builder.compartment("S", 0.99)
    builder.compartment("I", 0.01, infected=True)
    demography = builder.one_of(
        *["recruitment"] * 4, "births equal deaths", "closed", "logistic births", "logistic deaths"
    )
    after = builder.course(builder.force(), births=demography != "closed")
    if builder.has("two strains", 0.15):
        builder.model.initial["S"] -= 0.001 * builder.model.size
        builder.second_strain(after)
    builder.demography(demography)
    builder.drop_marks()
    builder.memory_and_events()
    return builder.model
