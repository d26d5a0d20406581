"""Where the studies of one plausible model contradict each other, or SciPy."""

import collections
import math

import numpy as np

from engine.errors import Cancelled, EndemicaError
from engine.model.splitting import split
from engine.progress import Progress
from engine.studies import STUDIES
from engine.studies.indicator import r0_indicator
from storage.model_file.reader import parse_model
from tests.agreement.generator import plausible, rounded
from tests.agreement.peer import Peer
from tests.agreement.run import Lost
from tests.models import curves, study

# Each is held against those before it. The last two take most of the time.
VERBS = (
    "check",
    "simulate",
    "r0",
    "outbreak",
    "equilibria",
    "groups",
    "indicator",
    "stability",
    "cycle",
    "bifurcation",
)
RUNS = 4
SPLIT_EVERY = 10
# The bifurcation diagram spans this factor on either side of beta.
SPAN = 4
# Roots nearer than this to the imaginary axis decide nothing.
MARGINAL = 1e-7
# The time course is compared on these days, and may be off by this part of each peak.
STEP, STEPS = 10, 30
COURSE_ERROR = 1e-4
MISSING_MARKS = {"unmarked_infected", "unmarked_infection"}


def prepared(seed):
    """A model with `beta` set for an R0 from 0.4 to 8, often near 1."""
    model = plausible(seed)
    peer = Peer(model)
    random = np.random.default_rng([seed, 1])
    low, high = [(0.4, 0.97), (0.8, 0.97), (1.05, 2), (1.5, 8), (1.5, 8)][random.integers(5)]
    r0 = math.exp(random.uniform(math.log(low), math.log(high)))
    beta = peer.beta_for(r0) or peer.beta_for(1.01 * peer.r0(0.0)) * random.uniform(0.5, 2)
    model.parameters["beta"] = rounded(beta)
    return model


class UntilTheNumbers(Progress):
    """Stops a study at its first preview with figures: only slow closed forms follow."""

    def preview(self, result):
        super().preview(result)
        if result.figures:
            raise Cancelled


def numbers_of(verb, model, **options):
    progress = UntilTheNumbers()
    try:
        return STUDIES[verb].run(model, STUDIES[verb].options_class(**options), progress)
    except Cancelled:
        return progress.previews[-1]


class Trial:
    """Each method named for a verb yields that study's contradictions, as sentences."""

    def __init__(self, plausible):
        self.plausible = plausible
        self.peer = Peer(plausible)
        self.model = parse_model(plausible.text())
        self.ends = [self.peer.end(start) for start in self.peer.starts(RUNS)]
        self.settled = [end for end in self.ends if end.kind != "unsettled"]
        self.lasting = [end for end in self.settled if self.peer.lasts(end)]
        self.forced = self.peer.period is not None
        self.invades = (self.peer.growth_in_a_period(1) if self.forced else self.peer.r0()) > 1
        self.listed = []
        self.tally = collections.Counter(f"SciPy run: {end.kind}" for end in self.ends)

    def contradictions(self, verbs=VERBS):
        found = []
        for verb in verbs:
            try:
                found += [(verb, sentence) for sentence in getattr(self, verb)()]
            except EndemicaError as error:
                found.append((verb, f"it is refused: {error.problems[0].sentence}"))
        return found

    def same(self, a, b, tolerance=1e-3):
        return np.allclose(a, b, tolerance, 1e-9 * self.plausible.size)

    def alike(self, a, b):
        return a.kind == b.kind and self.same(a.high, b.high, 0.03 if a.kind == "cycle" else 1e-3)

    def check(self):
        kinds = {problem["kind"] for problem in study("check", self.model).data["problems"]}
        if unexpected := kinds - (MISSING_MARKS if self.plausible.unmarked else set()):
            yield f"a sound model is said to have {sorted(unexpected)}"
        if self.plausible.unmarked & {*self.plausible.infected} and not kinds:
            yield f"nothing is said of the unmarked {sorted(self.plausible.unmarked)}"

    def simulate(self):
        columns = curves(self.model, until=STEP * STEPS, points=STEPS + 1)
        given = np.array([columns[name] for name in self.peer.names]).T
        try:
            course = self.peer.course(STEP, STEPS)
        except Lost:
            self.tally["SciPy time course: lost"] += 1
            return
        errors = np.abs(given - course).max(axis=0) / (course.max(axis=0) + 1e-6 * course.max())
        if errors.max() > COURSE_ERROR:
            yield f"{self.peer.names[errors.argmax()]} is off by {errors.max():.2g} of its peak"

    def indicator(self):
        shown = r0_indicator(self.model, Progress())
        self.tally[f"indicator: {shown.tone}"] += 1
        if shown.tone == "unknown":
            yield f"it says '{shown.verdict}'"
        elif shown.tone == "spreads" and not self.invades:
            yield f"it says '{shown.verdict}', but a small outbreak fades"
        elif shown.tone == "dies out" and (self.invades or self.lasting):
            yield f"it says '{shown.verdict}', but the infection can last"

    def r0(self):
        data = study("r0", self.model, brief=True).data
        if self.forced:
            r0 = data["with_events" if self.plausible.pulse else "r0"]
            if not (r0 and math.isclose(self.peer.growth_in_a_period(r0), 1, rel_tol=1e-3)):
                yield f"the periodic R0 is not {r0}"
        if not self.plausible.period and not math.isclose(data["r0"], self.peer.r0(), rel_tol=1e-6):
            yield f"R0 is {self.peer.r0()}, not {data['r0']}"
        if not self.same(self.peer.vector(data["disease_free"]), self.peer.disease_free, 1e-6):
            yield f"the disease-free state is {self.peer.disease_free}, not {data['disease_free']}"

    def outbreak(self):
        if self.forced:
            return
        rate = numbers_of("outbreak", self.model).data["growth_rate"]
        self.tally["growth rate: " + ("none found" if rate is None else "given")] += 1
        expected = self.peer.growth_rate()
        if rate is not None and not math.isclose(rate, expected, rel_tol=1e-4):
            yield f"the growth rate is {expected}, not {rate}"

    def equilibria(self):
        listed = numbers_of("equilibria", self.model, starts=0).data["equilibria"]
        if self.forced:
            return
        self.listed = [e | {"y": self.peer.vector(e["state"])} for e in listed]
        for e in self.listed:
            y = e["y"]
            if not y[self.peer.hosts].any():
                continue
            leading = self.peer.roots(y)[0].real
            if not self.peer.is_at_rest(y):
                yield f"{e['state']} is no equilibrium"
            elif abs(leading) > MARGINAL and e["stable"] != (leading < 0):
                yield f"{e['state']} has the leading root {leading}, but stable = {e['stable']}"
            if (e["kind"] == "endemic") != y[self.peer.infected].any():
                yield f"{e['state']} is called {e['kind']}"
        for y in (self.peer.disease_free, *(end.low for end in self.ends if end.kind == "rest")):
            if not any(self.same(e["y"], y) for e in self.listed):
                yield f"the equilibrium {y} is not listed"

    def groups(self):
        """Split into groups that are alike and mix freely, a model has the same totals."""
        if self.plausible.seed % SPLIT_EVERY or self.forced:
            return
        self.tally["split into groups"] += 1
        grouped = split(self.model, ("young", "old"), (3.0, 7.0))
        if not math.isclose(
            r0 := study("r0", grouped, brief=True).data["r0"], self.peer.r0(), rel_tol=1e-6
        ):
            yield f"R0 is {self.peer.r0()}, not {r0}"
        # Groups that share one carrying capacity can hold it in any proportions.
        if any("logistic" in feature for feature in self.plausible.features):
            return
        listed = numbers_of("equilibria", grouped, starts=0).data["equilibria"]
        for e in self.listed:
            alike = [one for one in listed if self.same(self.peer.vector(one["state"]), e["y"])]
            if e["stable"] and not e["extinct"] and not alike:
                yield f"the equilibrium {e['y']} is not listed"
            elif e["stable"] is False and alike and all(one["stable"] for one in alike):
                yield f"the unstable equilibrium {e['y']} is called stable"

    def stability(self):
        data = study("stability", self.model, threads=1).data
        final = self
        if self.plausible.intervention:
            final = Trial(self.plausible.after_intervention())
            final.tally = self.tally
            yield from final.equilibria()
        yield from final.against_verdicts(data)

    def against_verdicts(self, data):
        free, endemic = data["disease_free"], data["endemic"]
        self.tally.update([f"disease-free: {free}", f"endemic: {endemic}"])
        stable = [e for e in self.listed if e["stable"]]
        listed = [e for e in self.listed if e["kind"] == "endemic"]
        fading = [end for end in self.settled if not self.peer.lasts(end)]
        if free in ("proved", "evidence"):
            collapse = any(end.kind == "extinction" for end in self.ends)
            if self.invades or self.lasting or listed or collapse:
                yield f"the disease-free state is '{free}', but does not attract every start"
        elif free == "absent":
            yield "the disease-free state is called absent"
        elif not (self.invades or self.is_witness(data, "disease_free", self.peer.disease_free)):
            yield "the disease-free state is refuted by no witness"
        if endemic in ("proved", "evidence"):
            apart = any(not self.alike(end, self.lasting[0]) for end in self.lasting)
            cycling = not self.forced and any(end.kind == "cycle" for end in self.ends)
            if fading or apart or cycling or len(stable) > 1 or not self.invades:
                yield f"the endemic state is '{endemic}', but does not attract every start"
        elif endemic == "absent" and (self.lasting or listed):
            yield "the endemic state is called absent, but the infection can last"
        alone = endemic == "refuted" and [e["kind"] for e in stable] == ["endemic"]
        if alone and not self.is_witness(data, "endemic", stable[0]["y"]):
            yield "the endemic state is refuted by no witness"
        if data.get("uniform_persistence") == "proved":
            self.tally["persistence: proved"] += 1
            if fading or not self.invades:
                yield "persistence is proved, but the infection dies out"

    def is_witness(self, data, claim, state):
        """Whether the claim's witness is an equilibrium or start that doesn't lead to `state`."""
        witness = data["reasons"][claim]["witness"]
        if witness is None:
            return False
        y = self.peer.vector(witness)
        if not y[self.peer.hosts].any():
            return False
        if not self.forced and self.peer.is_at_rest(y):
            return not self.same(y, state)
        end = self.peer.end(y)
        return end.kind != "rest" or not self.same(end.low, state)

    def bifurcation(self):
        if self.forced:
            return
        beta = self.peer.beta
        result = numbers_of(
            "bifurcation", self.model, parameter="beta", between=(beta / SPAN, beta * SPAN)
        )
        points = result.data["points"]
        self.tally.update(f"bifurcation: {point['kind']}" for point in points)
        threshold = self.peer.beta_for(1.0)
        inside = threshold is not None and 1.01 * beta / SPAN < threshold < 0.99 * beta * SPAN
        crossings = [point["value"] for point in points if point["kind"] == "transcritical"]
        if inside and not any(math.isclose(value, threshold, rel_tol=1e-5) for value in crossings):
            yield f"no transcritical point is listed at beta = {threshold}"
        table = next(table for table in result.tables if table.key == "points").columns
        for k, point in enumerate(points):
            if point["kind"] not in ("fold", "hopf"):
                continue
            y = np.array([table[name][k] for name in self.peer.names], float)
            roots = self.peer.roots(y, point["value"])
            gaps = roots.real[roots.imag != 0] if point["kind"] == "hopf" else roots
            # An approximant's fastest roots are not the model's.
            fastest = 0 if self.plausible.delayed else np.abs(roots).max()
            fastest = max(fastest, self.plausible.parameters["gamma"])
            neutral = np.abs(gaps).min(initial=math.inf) <= 1e-5 * fastest
            if not (neutral and self.peer.is_at_rest(y, point["value"])):
                yield f"there is no {point['kind']} at beta = {point['value']}"
        if inside and "two strains" not in self.plausible.features:
            yield from self.against_equilibria(result.data["direction"], points, threshold)

    def against_equilibria(self, direction, points, threshold):
        """What happens between the threshold and this beta must explain the equilibria here."""
        beta = self.peer.beta
        kinds = {point["kind"] for point in points}
        endemic = [e for e in self.listed if e["kind"] == "endemic"]
        if beta < threshold and endemic and direction == "forward" and "fold" not in kinds:
            yield "it is forward with no fold, but there are endemic equilibria below R0 = 1"
        plain = direction == "forward" and kinds == {"transcritical"}
        if plain and beta > threshold and [e["stable"] for e in endemic] != [True]:
            yield "it is forward with no other point, but no one stable endemic equilibrium"
        folds = [point["value"] for point in points if point["kind"] == "fold"]
        bistable = direction == "backward" and len(folds) == 1 and folds[0] < beta < threshold
        if bistable and len(endemic) < 2 and "extinction" not in kinds:
            yield "it is backward with a fold below this beta, but no two endemic equilibria"

    def cycle(self):
        result = study("cycle", self.model)
        data = result.data
        cycles = [end for end in self.lasting if end.kind == "cycle"]
        # The solution of the forcing's own period is given first, even past a period doubling.
        longer = any(a["kind"] == "cycle" and a["endemic"] for a in data["other_attractors"])
        if cycles and not (data["stable"] or (self.forced and longer)):
            yield f"a run settles on a cycle up to {cycles[0].high}, but no stable one is given"
        if data["stable"]:
            self.tally["stable cycle"] += 1
            columns = next(table for table in result.tables if table.key == "cycle").columns
            end = self.peer.end(np.array([columns[name][0] for name in self.peer.names]))
            given = self.peer.vector(data["max"])
            if end.kind != "unsettled" and not self.same(end.high, given, 0.03):
                yield f"a run from the stable cycle rises to {end.high}, not {given}"
