"""Each slip is found and mended by its fix, and what only looks like one is left alone."""

from dataclasses import replace
from pathlib import Path

import pytest

from engine.checking.findings import findings
from engine.editing.scenarios import under
from engine.lowering.lower import problems, undefined_names
from engine.model.edits import names_used, put
from engine.model.parts import Parameter, Scenario, named
from engine.model.splitting import split
from storage.model_file.reader import read_model
from tests.models import REFERENCE, curves, model, sir, study

GALLERY = Path(__file__).parents[3] / "resources" / "gallery"
LITERATURE = REFERENCE / "literature"
WITH_SLIPS = {
    "at_start": ["never_fires"],
    "herpes": ["unmarked_infected"],
    "reservoir_drained": ["drains_source"],
    "reservoir_unmarked": ["unmarked_infected"],
    "source_twice": ["source_twice", "unused_parameter"],
}
PEOPLE = "S = {initial = 990}; I = {initial = 10, infected = true}; R = {initial = 0};"
LATENT = PEOPLE + "E = {initial = 0, infected = true};"


def kinds(subject, **options):
    assert problems(subject) == ()
    return [problem.kind for problem in findings(subject, **options)]


def mended(subject):
    return findings(subject)[0].fixes[0].edit(subject)


def flows(*texts):
    """From "S>I rate beta * I / N", with "!" for a new infection and "name:" to name it."""
    lines = []
    for number, text in enumerate(texts):
        name, _, text = text.rpartition(":")
        ends, kind, value = text.split(" ", 2)
        source, target = ends.rstrip("!").split(">")
        fields = [f"from = {source.split(',')}"] * bool(source) + [f"to = '{target}'"] * bool(
            target
        )
        fields += [f"{kind} = '{value}'", f"infection = {str('!' in ends).lower()}"]
        lines.append(f"{name or f'f{number}'} = {{{', '.join(fields)}}}")
    return ";".join(lines)


def drawn(compartments, *texts, **rest):
    """With a parameter of 0.1 for each name that isn't otherwise defined."""
    subject = model(compartments, flows(*texts), **rest)

    missing = undefined_names(subject, " + ".join(sorted(names_used(subject))))
    return put(subject, *(Parameter(name, 0.1) for name in missing))


INFECTION = "S>I! rate beta * I / N"
RECOVERY = "I>R rate gamma"
WATER = "B = {initial = 0, infected = true, counted = false};"
DOSE = "S>I! rate beta * B / (K + B)"
MOSQUITOES = (
    "U = {initial = 500, kind = 'vector'}; M = {initial = 5, infected = true, kind = 'vector'};"
)
BITES = "S>I! rate a * M / N", "U>M! rate c * I / N", "U,M> rate m", ">U total m * (U + M)"

SLIPS = {
    "a paper's incidence": ("source_twice", drawn(PEOPLE, "S>I! rate beta*S*I/N", RECOVERY)),
    "mass action": ("source_twice", drawn(PEOPLE, "S>I! rate I*beta*S", RECOVERY)),
    "saturating": ("source_twice", drawn(PEOPLE, "S>I! rate b*S*I/(1+a*S+c*I)", RECOVERY)),
    "delayed": ("source_twice", drawn(PEOPLE, "S>I! rate b*lag(S,2)*lag(I,2)/N", RECOVERY)),
    "one term": ("source_twice", drawn(PEOPLE, "S>I! rate b*S*I/N + spill", RECOVERY)),
    "named": (
        "source_twice",
        drawn(PEOPLE, "S>I! rate new", RECOVERY, formulas="new = 'beta * S * I / N'"),
    ),
    "named, among others": (
        "source_twice",
        drawn(PEOPLE, "S>I! rate new + spill", RECOVERY, formulas="new = 'beta * S * I / N'"),
    ),
    "force times S": (
        "source_twice",
        drawn(PEOPLE, "S>I! rate lambda * S", RECOVERY, formulas="lambda = 'beta * I / N'"),
    ),
    "recovery": ("source_twice", drawn(PEOPLE, INFECTION, "I>R rate gamma * I")),
    "duration": ("source_twice", drawn(PEOPLE, INFECTION, "I>R rate I / D")),
    "share of a duration": ("source_twice", drawn(PEOPLE, INFECTION, "I>R rate p * I / D")),
    "treatment": ("source_twice", drawn(PEOPLE, INFECTION, "I>R rate a * I / (1 + b * I)")),
    "death": (
        "source_twice",
        drawn(PEOPLE, INFECTION, RECOVERY, ">S total mu * N", "S> rate mu * S", "I,R> rate mu"),
    ),
    "fatality": ("source_twice", drawn(PEOPLE, INFECTION, RECOVERY, "I> rate (d + mu) * I")),
    "force as a total": ("source_missing", drawn(PEOPLE, "S>I! total beta * I / N", RECOVERY)),
    "minus": ("negative_rate", drawn(PEOPLE, "S>I! total -beta * S * I / N", RECOVERY)),
    "no N": ("population_missing", drawn(PEOPLE, "S>I! rate beta * I", RECOVERY)),
    "deaths twice": ("duplicate_flow", drawn(PEOPLE, INFECTION, "I> rate mu", "*> rate mu")),
    "shedding": ("drains_source", drawn(PEOPLE + WATER, DOSE, RECOVERY, "I>B rate x", "B> rate d")),
    "shedding, all counted": (
        "drains_source",
        drawn(PEOPLE + "B = {initial = 0}", DOSE, RECOVERY, "I>B total x * I", "B> rate d"),
    ),
    "shedding, odd names": (
        "drains_source",
        drawn(
            PEOPLE + "X = {initial = 0, infected = true, counted = false}",
            *("S>I! rate b * X / N", RECOVERY, "I>X rate 50", "X> rate d"),
        ),
    ),
    "drinking": (
        "drains_source",
        drawn(PEOPLE + WATER, INFECTION, RECOVERY, ">B total x * I", "B>I rate k", "B> rate d"),
    ),
    "biting": ("drains_source", drawn(PEOPLE + MOSQUITOES, *BITES, RECOVERY, "M>I rate k")),
    "bacteria die as people": (
        "drains_source",
        drawn(PEOPLE + WATER, DOSE, RECOVERY, ">B total x * I", "B> rate d", "*> rate mu"),
    ),
    "the dead die": (
        "drains_source",
        drawn(PEOPLE + "D = {initial = 0, counted = false}", INFECTION, "I>D rate d", "*> rate mu"),
    ),
    "cases in N": (
        "counted_in_population",
        drawn(PEOPLE + "C = {initial = 0}", INFECTION, RECOVERY, ">C total beta * S * I / N"),
    ),
    "bacteria in N": (
        "counted_in_population",
        drawn(
            PEOPLE + "B = {initial = 0, infected = true}",
            *("S>I! rate b * I / N + c * B / (K + B)", RECOVERY, ">B total x * I", "B> rate d"),
        ),
    ),
    "wrong compartment": (
        "unbalanced_term",
        drawn(LATENT, "S>E! rate beta * I / N", "E> rate sigma", ">I total sigma * I", RECOVERY),
    ),
    "wrong parameter": (
        "unbalanced_term",
        drawn(LATENT, "S>E! rate beta * I / N", "E> rate sigma", ">I total gamma * E", RECOVERY),
    ),
    "N dropped": (
        "unbalanced_term",
        drawn(PEOPLE, "S> rate beta * I / N", ">I! total beta * S * I", RECOVERY),
    ),
    "loss forgotten": (
        "unbalanced_term",
        drawn(PEOPLE, INFECTION, RECOVERY, ">S total omega * R", "*> rate mu"),
    ),
    "gain forgotten": (
        "unbalanced_term",
        drawn(LATENT, "S>E! rate beta * I / N", "E> rate sigma", RECOVERY),
    ),
    "recovery forgotten": (
        "unbalanced_term",
        drawn(PEOPLE, INFECTION, "I> rate gamma", "*> rate mu"),
    ),
    "another's parameter, under odd names": (
        "unbalanced_term",
        drawn(
            "X = {initial = 9}; Y = {initial = 1, infected = true}; Z = {initial = 0}",
            *("X>Y! rate b * Y / N", "Y> rate nu", ">Z total w * Y", "Z> rate k", "X> rate w"),
        ),
    ),
    "both lose": (
        "unbalanced_term",
        drawn(PEOPLE, INFECTION, "I> rate gamma", "R> total gamma * I"),
    ),
    "both gain": (
        "unbalanced_term",
        drawn(PEOPLE, ">S total beta * S * I / N", ">I! total beta * S * I / N", RECOVERY),
    ),
    "in a longer sum": (
        "unbalanced_term",
        drawn(
            LATENT,
            *("S>E! rate b * I / N", "E> rate sigma + mu", ">I total sigma * I + imports"),
            *(RECOVERY, "S,I,R> rate mu"),
        ),
    ),
    "idle": ("unused_parameter", sir(parameters="omega = 0.01")),
    "set but idle": (
        "unused_parameter",
        sir(parameters="c = 1", events="lockdown = {at = 5, set = {c = 0.5}}"),
    ),
}
for when in ("t >= 0", "t < 50", "I >= 0", "I > 2000", "I / N > 10", "t > 500", "I > 5 and t < 0"):
    SLIPS[when] = "never_fires", sir(events=f"e = {{when = '{when}', set = {{beta = 0.1}}}}")
SLIPS["passed"] = "never_fires", sir(events="e = {when = 'I > 0.5', set = {beta = 0.1}}")
for at in ("at = 200", "at = -1", "at = [-5, 170]", "at = 161, every = 10"):
    SLIPS[at] = "never_fires", sir(events=f"e = {{{at}, set = {{beta = 0.1}}}}")


def with_unit(unit, rate="mu", top="time_unit = 'day'", more=""):
    parameters = f"mu = {{value = 0.02, unit = '{unit}'}}; {more}"
    return sir(parameters=parameters, flows=f"deaths = {{from = '*', rate = '{rate}'}}", top=top)


for unit in ("per year", "1/year", "/yr", "year^-1", "yr⁻¹", "per person per week", "yearly"):
    SLIPS[unit] = "unit_mismatch", with_unit(unit)
SLIPS["lifespan"] = "unit_mismatch", with_unit("years", "k", more="k = '1 / mu'")
SLIPS["duration as rate"] = "unit_mismatch", with_unit("days")

SOUND = {
    "logistic": drawn(PEOPLE, INFECTION, RECOVERY, ">S total r * S", "S> rate r * S / K"),
    "crowding": drawn(PEOPLE, INFECTION, RECOVERY, ">S total r * S", "S> rate c * S"),
    "crowding and death": drawn(PEOPLE, INFECTION, RECOVERY, "S> rate mu + c * S"),
    "crowding by all": drawn(PEOPLE, INFECTION, RECOVERY, "*> rate mu + c * N"),
    "overload": drawn(PEOPLE, INFECTION, RECOVERY, "I> rate d * I / (K + I)"),
    "driven by prevalence": drawn(PEOPLE, INFECTION, "I>R rate g * I / N"),
    "fear": drawn(PEOPLE, INFECTION, RECOVERY, "S>R rate v * I"),
    "power of S": drawn(PEOPLE, "S>I! rate beta * I / N * (S / N)^k", RECOVERY),
    "squared total": drawn(PEOPLE, "S>I! total 0.001 * b * S * S * I / N", RECOVERY),
    "falling recovery": drawn(PEOPLE, INFECTION, "I>R rate a / (1 + b * I)"),
    "hazard of a chance": drawn(PEOPLE, INFECTION, "I>R rate -log(1 - p)"),
    "doses": drawn(PEOPLE, INFECTION, RECOVERY, "S>R total doses"),
    "true mass action": drawn(PEOPLE, "S>I! rate 0.0003 * I", RECOVERY),
    "funerals": drawn(
        PEOPLE + "F = {initial = 0, infected = true, counted = false}",
        *("S>I! rate (b * I + c * F) / N", "I>R rate (1 - f) * g", "I>F rate f * g", "F> rate k"),
    ),
    "hospital out of N": drawn(
        PEOPLE + "H = {initial = 0, infected = true, counted = false}",
        *("S>I! rate (b * I + c * H) / N", RECOVERY, "I>H rate 5", "H>R rate k"),
    ),
    "cholera": drawn(PEOPLE + WATER, DOSE, RECOVERY, ">B total x * I", "B> rate d"),
    "malaria": drawn(PEOPLE + MOSQUITOES, *BITES, RECOVERY, "*> rate mu"),
    "burst": drawn(
        "T = {initial = 99}; I = {initial = 1, infected = true};V = {initial = 0, infected = true}",
        *("T>I! rate k * V / 99", "I> rate d", ">V total n * d * I", "V> rate c"),
    ),
    "vertical": drawn(
        PEOPLE,
        *(INFECTION, RECOVERY, "*> rate mu", "I> rate d"),
        *(">S total b * (S + R) + (1 - p) * b * I", ">I! total p * b * I"),
    ),
    "maternal immunity": drawn(
        PEOPLE, INFECTION, RECOVERY, "*> rate mu", ">S total b * S", ">R total b * (I + R)"
    ),
    "the dead replaced": drawn(
        PEOPLE, INFECTION, RECOVERY, "*> rate mu", "I> rate d", ">S total mu * N + d * I"
    ),
    "survivors": drawn(PEOPLE, INFECTION, "I> rate gamma", ">R total f * gamma * I"),
    "lumped": drawn(PEOPLE, INFECTION, "I> rate k", ">R total gamma * I", parameters="k = 0.3"),
    "surviving a delay": drawn(
        PEOPLE, "S> rate b * I / N", ">I! total b * exp(-m) * lag(S * I / N, 2)", RECOVERY
    ),
    "predator": drawn(
        "X = {initial = 9}; Y = {initial = 1, infected = true}",
        *(">X total r * X", "X> rate a * Y", ">Y! total c * X * Y", "Y> rate m"),
    ),
    "counter": drawn(
        PEOPLE + "C = {initial = 0, counted = false}", INFECTION, RECOVERY, ">C total f0"
    ),
    "shown R0": sir(parameters="R0 = 'beta / gamma'; herd = '1 - 1 / R0'"),
    "used by an output": sir(parameters="rho = 0.2", formulas="reported = 'rho * infection'"),
    "converted": with_unit("per year", "mu / 365"),
    "converted by a name": with_unit("per year", "mu / year", more="year = 365.25"),
    "converted in two steps": with_unit("years", "1 / (52 * 7 * mu)"),
    "converted on the way": with_unit("years", "k / 365", more="k = '1 / mu'"),
    "cancelled": with_unit("per year", "0.01 * mu * L", more="L = {value = 7, unit = 'years'}"),
    "own unit": with_unit("per day", top="time_unit = 'Days'"),
    "no unit of time": with_unit("per m"),
}
for when in ("I > 500", "I < 5", "t > 50", "sin(t) > 0", "I / N > 0.9", "t < 5 or t > 9"):
    SOUND[when] = sir(events=f"e = {{when = '{when}', set = {{beta = 0.1}}}}")
for at in (
    "at = 0",
    "at = 160",
    "at = -5, every = 30",
    "at = [3, 900]",
    "at = 999, enabled = false",
):
    SOUND[at] = sir(events=f"e = {{{at}, set = {{beta = 0.1}}}}")
SOUND["switched off"] = sir(
    parameters="on = 0", events="e = {when = 'on == 1 and t > 20', set = {beta = 0}}"
)
SOUND["zero times a setting"] = sir(
    parameters="z = 0", events="e = {when = 'z * beta + I < 0.5', set = {beta = 0}}"
)
DEAD = PEOPLE + "D = {initial = 0};"
SLIPS["the dead give birth"] = (
    "counted_in_population",
    drawn(DEAD, INFECTION, RECOVERY, "I>D rate a", ">S total m * N", "S,I,R> rate m"),
)
SLIPS["recovery to nowhere"] = (
    "unbalanced_term",
    drawn(PEOPLE, INFECTION, "I> rate gamma", "S>R rate v", "R>S rate w"),
)
SOUND["the dead keep N constant"] = drawn(DEAD, INFECTION, RECOVERY, "I>D rate a")
SOUND["gamma kills some"] = drawn(PEOPLE, INFECTION, "I>R rate r", "I> rate gamma")
SOUND["a quick onset, with media"] = drawn(
    LATENT,
    "S>E! rate b * exp(-m * I) * I / N",
    "E>I rate 5",
    "E> rate d",
    "I> rate g",
    "S>R rate v",
)
SOUND["growing"] = sir(
    flows="births = {to = 'S', total = 50}", events="e = {when = 'I > 2000', set = {beta = 0}}"
)


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_found_and_each_of_its_fixes_mends_it(name):
    kind, subject = SLIPS[name]
    assert kinds(subject).count(kind) == 1
    problem = next(problem for problem in findings(subject) if problem.kind == kind)
    assert problem.fixes
    for fix in problem.fixes:
        assert kind not in kinds(fix.edit(subject))


@pytest.mark.parametrize("name", SOUND)
def test_what_only_looks_like_a_slip_is_left_alone(name):
    assert [problem.sentence for problem in findings(SOUND[name])] == []
    assert problems(SOUND[name]) == ()


FILES = [*GALLERY.glob("*.toml"), *LITERATURE.glob("*.toml"), *REFERENCE.glob("models/*.toml")]


@pytest.mark.parametrize(
    "path", sorted(set(FILES) - {GALLERY / "index.toml"}), ids=lambda p: p.stem
)
def test_the_gallery_and_the_published_models(path):
    subject = read_model(path)
    for scenario in (None, *(scenario.name for scenario in subject.scenarios)):
        assert kinds(subject, scenario=scenario) == WITH_SLIPS.get(path.stem, [])


@pytest.mark.parametrize(
    ("name", "r0"),
    [("source_twice", 2.5), ("reservoir_drained", 1.7636712910322556), ("herpes", 2.4242424242)],
)
def test_a_fix_gives_the_model_that_was_meant(name, r0):
    subject = mended(read_model(LITERATURE / f"{name}.toml"))
    assert study("r0", subject).data["r0"] == pytest.approx(r0, rel=1e-6)


@pytest.mark.parametrize("name", ["wrong compartment", "wrong parameter", "both gain", "both lose"])
def test_joined_terms_conserve_people(name):
    columns = curves(mended(SLIPS[name][1]))
    assert sum(column for key, column in columns.items() if key != "t") == pytest.approx(1000)


def test_an_event_moved_to_the_start_fires():
    assert curves(mended(read_model(LITERATURE / "at_start.toml")))["A"][0] == 50


def test_converting_a_unit_converts_its_scenarios_too():
    subject = mended(put(with_unit("per year"), Scenario("worse", (("mu", 0.04),))))
    parameter = named(subject.parameters, "mu")
    assert (parameter.value, parameter.unit) == (pytest.approx(0.02 / 365.25), "per day")
    assert named(under(subject, "worse").parameters, "mu").value == pytest.approx(0.04 / 365.25)


def test_an_intervention_that_a_scenario_brings_within_reach():
    subject = sir(parameters="start = 1e9", events="e = {at = 'start', set = {beta = 0.1}}")
    assert kinds(subject) == ["never_fires"]
    assert kinds(put(subject, Scenario("lockdown", (("start", 20.0),)))) == []


def test_a_parameter_that_a_study_uses_is_not_idle():
    assert kinds(sir(parameters="rho = 0.2"), wanted=frozenset({"rho"})) == []


def test_a_model_with_groups_is_checked_and_mended_as_drawn():
    sound = split(sir(), ["young", "old"], [1, 2])
    assert kinds(sound) == []
    subject = put(sound, replace(named(sound.flows, "recovery"), value="gamma * I"))
    assert [problem.place.name for problem in findings(subject)] == ["recovery"]
    assert kinds(mended(subject)) == []


def test_a_model_that_does_not_run_has_no_findings():
    assert findings(sir(rate="beta * S * J", parameters="omega = 1")) == ()


@pytest.mark.parametrize(
    ("count", "step"),
    [
        (40, "{0} * {0} * {0} * {0}"),
        (40, "({0} + {0} + {0} + {0}) / 4"),
        (40, "1 / (1 + beta * {0} + gamma * {0} + I * {0})"),
        (600, "{0} * 1"),
        (15, "(1 + " * 25 + "{0}" + ") / 2" * 25),
    ],
)
def test_formulas_that_explode_when_multiplied_out(count, step):
    chain = [f"f{k} = '{step.format(f'f{k + 1}')}'" for k in range(count)]
    subject = sir("beta * f0", formulas=";".join([*chain, f"f{count} = 'I / N'"]))
    assert set(kinds(subject)) <= {"marked_transition"}


def test_deaths_from_every_compartment_where_none_holds_people():
    assert kinds(drawn(MOSQUITOES, "U>M! rate c * M", "*> rate mu * M", "M> rate k")) == []
