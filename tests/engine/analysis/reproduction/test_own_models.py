"""Models as users paste them: imports, predators, strains with odd names, campaigns."""

import re

import pytest

from engine.analysis.reproduction.marks import inferred
from engine.errors import ComputationError
from engine.model.infection import marked
from engine.progress import Progress
from engine.studies.indicator import r0_indicator
from tests.engine.analysis.reproduction.test_marks import marks
from tests.models import model, sir, study

START = "S(0)=999; I(0)=1; R(0)=0"
PREY = "S' = S*(1 - S/100) - 0.05*S*I"


def open_sir(incidence, entry="0"):
    return (
        f"S' = 0.02*N - {incidence} - 0.02*S + 0.01*R",
        f"I' = {entry} + {incidence} - 0.1*I",
        "R' = 0.08*I - 0.03*R",
        "N = S + I + R",
        START,
    )


@pytest.mark.parametrize(
    "lines",
    [
        open_sir("(0.3*I/N + 0.001)*S"),
        (*open_sir("force*S"), "force = 0.3*(I + 2)/N"),
        (*open_sir("force*S"), "force = 1 - exp(-0.0003*I - 1e-9)"),
        (*open_sir("force*S"), "force = 0.3*(1 + 0.1*sin(2*pi*t))*(I + 2)/N"),
        (
            "x' = 10 - 3e-4*x*y - 0.01*x + 0.02*z",
            "y' = 0.5 + 3e-4*x*y - 0.1*y",
            "z' = 0.09*y - 0.03*z",
            "x(0)=999; y(0)=1; z(0)=0",
        ),
    ],
)
def test_with_imports_there_is_no_disease_free_state_however_the_model_is_marked(pasted, lines):
    subject = pasted(*lines)
    names = [c.name for c in subject.compartments]
    infected, infections = marks(subject)
    assert infected == {names[1]}
    for kept in ((infected, infections), (infected, ()), ((), infections), ((), ()), (names, ())):
        variant = marked(subject, *kept)
        if len(kept[0]) < 2 or "S" in names:
            assert marks(inferred(variant).model)[0] - {"R"} == infected
            with pytest.raises(ComputationError, match=r"no disease-free state.*R0 = 3\.$"):
                study("r0", variant, brief=True)


@pytest.mark.parametrize(
    "lines",
    [
        ("y' = (0.3*v + 0.001)*(1 - y) - 0.1*y", "v' = 0.3*y*(1 - v) - 0.1*v"),
        (
            "x' = 0.01*(x + y) - (0.3*v + 0.001)*x - 0.01*x + 0.09*y",
            "y' = (0.3*v + 0.001)*x - 0.1*y",
            "u' = 0.1 - 0.3*u*y - 0.1*u",
            "v' = 0.3*u*y - 0.1*v",
            "x(0)=0.99; u(0)=1",
        ),
    ],
)
def test_a_vector_borne_infection_may_be_imported_too(pasted, lines):
    subject = pasted(*lines, "y(0)=0.01; v(0)=0")
    assert marks(subject)[0] == {"y", "v"}
    with pytest.raises(ComputationError, match=r"no disease-free state.*R0 = 3\.$"):
        study("r0", subject, brief=True)


def test_the_flow_that_imports_is_named_and_may_be_switched_off():
    with pytest.raises(ComputationError, match="flow 'abroad'"):
        study("r0", sir(flows="abroad = {from = 'S', to = 'I', rate = 0.001}"))
    off = sir(flows="abroad = {from = 'S', to = 'I', rate = 0}")
    assert study("r0", off, brief=True).data["r0"] == study("r0", sir(), brief=True).data["r0"]


@pytest.mark.parametrize(
    "lines",
    [
        open_sir("0.3*S*I/N", "exp(-(t - 20)^2)"),
        open_sir("0.3*S*I/N", "if(t < 1, 5, 0)"),
        open_sir("(0.3*I/N + 0.001*exp(-(t - 3)^2))*S"),
    ],
)
def test_a_seed_is_left_out_of_r0_and_said_to_be(pasted, lines):
    result = study("r0", pasted(*lines), brief=True)
    assert result.data["r0"] == pytest.approx(3)
    assert "leaves out infection from outside" in result.reading[1]


def test_the_infected_written_as_the_rest_are_no_import():
    subject = sir("beta * (1 + t / 1000) * (N - S - R) / N")
    result = study("r0", subject, brief=True)
    assert result.data["r0"] == pytest.approx(study("r0", sir(), brief=True).data["r0"])
    assert not any("outside" in sentence for sentence in result.reading)


@pytest.mark.parametrize("names", ["SIP", "xyz"])
@pytest.mark.parametrize(
    ("lines", "r0"),
    [
        ((PREY, "P' = 0.8*m*I*P - 0.4*P"), 5 / 0.3),
        ((PREY, "P' = m*I*P - 0.4*P"), 5 / 0.3),
        ((f"{PREY} - n*S*P", "P' = 0.5*n*S*P + 0.5*m*I*P - 0.4*P"), 2 / 1.5),
    ],
)
def test_a_predator_is_no_strain(pasted, lines, r0, names):
    lines = (*lines, "I' = 0.05*S*I - 0.3*I - m*I*P", "m=0.04; n=0.02; S(0)=80; I(0)=5; P(0)=2")
    subject = pasted(*(line.translate(str.maketrans("SIP", names)) for line in lines))
    assert marks(subject)[0] == {names[1]}
    result = study("r0", subject, brief=True)
    assert (result.data["r0"], result.data["strains"]) == (pytest.approx(r0), [])


def test_a_strain_that_suffers_superinfection_is_found_or_else_named(pasted):
    subject = pasted(
        "hosts' = 0.1 - 0.6*hosts*wild - 0.7*hosts*mutant - 0.1*hosts",
        "wild' = 0.6*hosts*wild - 0.2*wild - 0.35*wild*mutant",
        "mutant' = 0.7*hosts*mutant + 0.35*wild*mutant - 0.5*mutant",
        "hosts(0)=0.98; wild(0)=0.01; mutant(0)=0.01",
    )
    strains = study("r0", subject, brief=True).data["strains"]
    assert [strain["r0"] for strain in strains] == pytest.approx([3, 1.4])
    reading = study("r0", marked(subject, {"mutant"}, ()), brief=True).reading
    assert any("spreading by contact: wild" in sentence for sentence in reading)


@pytest.mark.parametrize(("name", "passed_on"), [("W", 1), ("y", 0.95)])
def test_an_inherited_infection_needs_no_mark(pasted, name, passed_on):
    lines = (
        "x' = (0.5*x + 0.45*(1 - v)*y)*(1 - (x + y)/1000) - 0.1*x",
        "y' = 0.45*v*y*(1 - (x + y)/1000) - 0.11*y",
        f"v={passed_on}; x(0)=800; y(0)=10",
    )
    subject = pasted(*(line.replace("y", name) for line in lines))
    assert marks(subject)[0] == {name}
    assert study("r0", subject, brief=True).data["r0"] == pytest.approx(passed_on * 0.9 / 1.1)


def test_hosts_of_another_species_who_infect_nobody_are_infected(pasted):
    subject = pasted(
        "dogs' = 10 - 1e-4*dogs*rabid - 0.01*dogs",
        "rabid' = 1e-4*dogs*rabid - 0.05*rabid",
        "people' = 1 - 1e-6*people*rabid - 0.001*people",
        "bitten' = 1e-6*people*rabid - 0.1*bitten",
        "dogs(0)=999; rabid(0)=1; people(0)=1000; bitten(0)=0",
    )
    assert marks(subject)[0] == {"rabid", "bitten"}


@pytest.mark.parametrize("population", ["1000", "S + I + R + V"])
def test_an_outbreak_that_outruns_a_campaign_is_not_said_to_die_out(pasted, population):
    subject = pasted(
        "S' = -0.4*S*I/N - 0.005*S",
        "I' = 0.4*S*I/N - 0.1*I",
        "R' = 0.1*I",
        "V' = 0.005*S",
        f"N = {population}",
        f"{START}; V(0)=0",
    )
    headline, note = study("r0", subject, brief=True).reading
    assert "once the uninfected have settled" in headline
    assert "reproduction number is 4, so an outbreak can grow" in note
    assert r0_indicator(subject, Progress()).tone == "depends"


def test_a_tally_of_the_hospitalised_is_not_added_to_the_infected(pasted):
    subject = pasted(*open_sir("0.3*S*I/N"), "Hosp' = 0.005*I - 0.1*Hosp", "Hosp(0)=0")
    assert marks(subject)[0] == {"I"}


def test_the_aquatic_stage_is_no_infection_when_biting_stops(pasted):
    subject = pasted(
        "Sh' = 0.1*Ih - b*Sh*Im/1000",
        "Ih' = b*Sh*Im/1000 - 0.1*Ih",
        "A' = 3*(1 - A/1000)*(Sm + Im) - 0.3*A",
        "Sm' = 0.1*A - b*Sm*Ih/1000 - 0.1*Sm",
        "Im' = b*Sm*Ih/1000 - 0.1*Im",
        "b=0.3; Sh(0)=990; Ih(0)=10; A(0)=500; Sm(0)=500; Im(0)=0",
    )
    found = study("threshold", subject, parameter="b", between=(0, 1))
    assert found.data["value"] == pytest.approx(0.1 / 0.9**0.5)


@pytest.mark.parametrize(
    ("births", "start", "words"),
    [
        (1, "S(0)=200; R(0)=800", "is 0.6, so a small outbreak would fall at first"),
        (25, "S(0)=1000; R(0)=0", "25,000 that .* not the 1,000 .* number is 3\\."),
    ],
)
def test_a_start_that_belies_r0_is_told(pasted, births, start, words):
    subject = pasted(
        f"S' = {births} - 3e-4*S*I - 0.001*S",
        "I' = 3e-4*S*I - 0.1*I",
        "R' = 0.099*I - 0.001*R",
        f"{start}; I(0)=0",
    )
    result = study("r0", subject, brief=True)
    assert result.data["r0"] == pytest.approx(3 * births)
    assert re.search(words, result.reading[1])


def test_the_indicator_promises_nothing_of_rates_that_change():
    shown = r0_indicator(sir("beta * min(t / 10, 1) * I / N"), Progress())
    assert (shown.verdict, shown.tone) == ("small outbreaks fade at the start", "depends")


def test_a_reservoir_that_grows_by_itself_is_not_blamed_on_shedding():
    subject = sir(
        "1e-5 * B",
        compartments="B = {initial = 0, counted = false}",
        flows="shedding = {to = 'B', total = 'I'}; growth = {to = 'B', total = '0.5 * B'};"
        "decay = {from = 'B', rate = 0.3}",
    )
    with pytest.raises(ComputationError, match="flow 'growth'"):
        study("r0", subject)


def test_hosts_that_die_away_beside_lasting_vectors_end_in_a_message():
    # Newton's step lands on N = 0, where the force of infection is 0 / 0.
    subject = model(
        "S = {initial = 100, kind = 'vector'}; I = {initial = 1, kind = 'vector', infected = true};"
        "X = {initial = 990}",
        "births = {to = 'S', total = 8}; deaths = {from = '*', rate = 0.01};"
        "infection = {from = 'S', to = 'I', rate = '0.3 * I / N', infection = true};"
        "vector_deaths = {from = ['S', 'I'], rate = 0.5}",
    )
    with pytest.raises(ComputationError, match="no R0"):
        study("r0", subject)
