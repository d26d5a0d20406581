"""Models from papers, on which one study once said what another, or the equations, deny."""

import math
from dataclasses import replace

import pytest

from engine.analysis.equilibria.steady_states import equilibria
from engine.analysis.reproduction.marks import inferred
from engine.checking.findings import findings
from engine.editing.scenarios import with_values
from engine.errors import ComputationError
from engine.lowering.lower import lower
from engine.model.infection import marked
from engine.model.splitting import split
from engine.progress import Progress
from engine.studies.indicator import r0_indicator
from tests.models import model, sir, study

TURNOVER = "births = {to = 'S', total = 'mu * N'}; deaths = {from = '*', rate = 'mu'}"
REINFECTION = (
    "S' = 417 - b*S*I/N - 0.016*S",
    "E' = b*S*I/N - 0.4*b*E*I/N - 0.021*E + 0.9*b*T*I/N",
    "I' = 0.4*b*E*I/N + 0.005*E - 2.116*I",
    "T' = 2*I - 0.9*b*T*I/N - 0.016*T",
    "N = S + E + I + T; b = 8; S(0) = 13250; E(0) = 10500; I(0) = 1000; T(0) = 250",
)


def said(verb, subject, **options):
    return " ".join(study(verb, subject, **options).reading)


@pytest.mark.parametrize("births", ["20", "0.02*N"])
def test_a_total_with_an_equation_of_its_own_is_no_slip(pasted, births):
    subject = pasted(
        f"S' = {births} - 0.5*S*I/N - 0.02*S",
        "I' = 0.5*S*I/N - (0.12 + a)*I",
        f"N' = {births} - 0.02*N - a*I",
        "a = 0.05; S(0) = 990; I(0) = 10; N(0) = 1000",
    )
    assert findings(subject) == ()


def test_r0_keeps_its_digits_however_large_it_is():
    huge = with_values(sir(), {"beta": 1e14})
    assert study("r0", huge, brief=True).data["r0"] == pytest.approx(1e15, rel=1e-12)


def test_imports_that_an_event_stops_are_left_out_of_r0():
    events = "shut = {at = 20, set = {e = %s}}"
    stopped, halved = (sir("beta * I / N + e", "e = 0.002", events=events % x) for x in (0, 0.001))
    assert study("r0", stopped, brief=True).data["r0"] == pytest.approx(3)
    assert "leaves out infection from outside" in said("r0", stopped, brief=True)
    with pytest.raises(ComputationError, match="no disease-free state"):
        study("r0", halved, brief=True)


def test_a_predator_is_not_infected_for_being_marked(pasted):
    drawn = pasted(
        "S' = S*(1 - (S + I)/100) - 0.05*S*I - 0.01*S*P",
        "I' = 0.05*S*I - 0.6*I - 0.05*I*P",
        "P' = 0.4*P*(0.05*I + 0.01*S) - 0.2*P",
        "S(0) = 50; I(0) = 5; P(0) = 2",
    )
    subject = marked(drawn, ["I", "P"], [flow.name for flow in drawn.flows if flow.infection])
    assert [c.name for c in inferred(subject).model.compartments if c.infected] == ["I"]
    # Without infection S = P = 50.
    assert study("r0", subject, brief=True).data["r0"] == pytest.approx(2.5 / 3.1)


def test_immunity_prevents_no_infected_births_however_they_are_drawn():
    subject = sir(
        parameters="mu = 0.05",
        flows=TURNOVER + "; born = {from = 'S', to = 'I', total = 'mu * I', infection = true}",
    )
    # (1 - H) β + μ = γ + μ
    assert study("outbreak", subject).data["herd_immunity"] == pytest.approx(1 - 0.1 / 0.3)


def test_those_who_leave_only_by_contact_have_a_way_out_and_still_invade(pasted):
    rumour = pasted(
        "X' = -X*Y", "Y' = X*Y - Y*(Y + Z)/2", "Z' = Y*(Y + Z)/2", "X(0)=0.99; Y(0)=0.01; Z(0)=0"
    )
    with pytest.raises(ComputationError, match="has a rate of zero while few"):
        study("r0", rumour)
    assert study("stability", rumour, starts=2).data["disease_free"] == "refuted"


def test_elimination_in_a_trough_tells_of_the_wave_after_the_run():
    measles = with_values(sir(parameters="mu = 4e-5", flows=TURNOVER, until=365), {"beta": 1.5})
    returns = study("elimination", measles).data["returns"]
    longer = replace(measles, run=replace(measles.run, until=4000))
    assert returns == pytest.approx(study("elimination", longer).data["returns"], abs=3)
    assert study("elimination", sir()).data["returns"] is None


def test_the_r0_that_ends_an_endemic_state_is_that_of_the_fold(pasted):
    subject = pasted(*REINFECTION)
    fold = study("bifurcation", subject, parameter="b", between=(7, 10)).data["points"][0]
    ends = f"{fold['r0']:.3f}"
    assert f"elimination needs R₀ < {ends}" in r0_indicator(subject, Progress()).verdict
    for verb, b in (("r0", 8), ("outbreak", 8), ("outbreak", 12)):
        assert f"ends them at R₀ = {ends}" in said(verb, with_values(subject, {"b": b}))
    assert "ends them" not in said("outbreak", sir(parameters="mu = 0.01", flows=TURNOVER))


def test_an_equilibrium_with_imitation_is_found(pasted):
    # Bauch (2005): parents vaccinate while the risk w I is above 1.
    subject = pasted(
        "S' = 0.0005*(1 - x) - S*I - 0.0005*S",
        "I' = S*I - 0.1005*I",
        "x' = 0.002*x*(1 - x)*(2000*I - 1)",
        "S(0) = 0.1; I(0) = 0.0005; x(0) = 0.5",
    )
    states = [e.state for e in equilibria(lower(subject), Progress())]
    assert pytest.approx({"S": 0.1005, "I": 0.0005, "x": 0.799}) in states


def test_the_r0_of_vectors_that_have_yet_to_arrive_decides_nothing(pasted):
    subject = pasted(
        "Sh' = 1 - 0.3*Sh*Iv/1000 - 0.001*Sh + 0.14*Ih",
        "Ih' = 0.3*Sh*Iv/1000 - 0.141*Ih",
        "Sv' = 0.3*(Sv + Iv)*(1 - (Sv + Iv)/3000) - 0.3*Sv*Ih/1000 - 0.1*Sv",
        "Iv' = 0.3*Sv*Ih/1000 - 0.1*Iv",
        "Sh(0) = 990; Ih(0) = 10; Sv(0) = 0; Iv(0) = 0",
    )
    assert study("stability", subject, starts=4).data["endemic"] == "evidence"
    assert "may leave" in study("outbreak", subject).reading[0]


def test_shares_of_hosts_and_of_vectors_are_not_added(pasted):
    ross = pasted("x' = 0.3*y*(1 - x) - 0.01*x", "y' = 0.15*x*(1 - y) - 0.1*y", "x(0)=0.01; y(0)=0")
    assert study("simulate", ross).reading[0] == f"x: rises to {0.044 / 0.0465:.4g}."
    assert study("r0", ross, brief=True).data["r0"] == pytest.approx(math.sqrt(45))


@pytest.mark.parametrize("beta", [0.05, 0.3])
def test_the_growth_rate_with_held_values_is_that_from_hold_to_hold(beta):
    subject = with_values(sir("beta * held(I, 30) / N"), {"beta": beta})
    kept = math.exp(-0.1 * 30)
    expected = math.log(kept + beta / 0.1 * (1 - kept)) / 30
    assert study("outbreak", subject).data["growth_rate"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("history", "immune"), [("10", 120), ("10 * exp(t / 60)", 120 * (1 - 1 / math.e))]
)
def test_those_whom_a_lag_brings_back_are_susceptible_without_infection(history, immune):
    subject = model(
        f"S = {{initial = {990 - immune}}}; R = {{initial = {immune}}};"
        f"I = {{initial = 10, infected = true, history = '{history}'}}",
        "infection = {from = 'S', to = 'I', rate = 'beta * I / 1000', infection = true};"
        "recovery = {from = 'I', to = 'R', rate = 0.2};"
        "waning = {from = 'R', to = 'S', total = '0.2 * lag(I, 60)'}",
        "beta = 0.6",
    )
    data = study("r0", subject, brief=True).data
    assert data["r0"] == pytest.approx(3)
    assert data["disease_free"] == pytest.approx({"S": 1000, "I": 0, "R": 0}, abs=1e-6)


def test_an_r0_with_immunity_from_the_start_says_so():
    assert "with 80% in R" in said("r0", with_values(sir(), {"S": 199, "R": 800}), brief=True)
    assert "% in R" not in said("r0", sir(), brief=True)


def test_a_disease_free_state_that_would_be_negative_is_absent():
    doses = TURNOVER + "; doses = {from = 'S', to = 'R', total = 12}"
    subject = sir(parameters="mu = 0.01", flows=doses)
    assert study("stability", subject, starts=2).data["disease_free"] == "absent"


def test_an_unmarked_infection_counts_in_a_model_with_groups():
    leaky = sir(
        compartments="V = {initial = 1000}", flows="leak = {from = 'V', to = 'I', rate = '0.1*I/N'}"
    )
    result = study("r0", split(leaky, ("young", "old"), (3, 7)), brief=True)
    assert result.data["r0"] == pytest.approx(study("r0", leaky, brief=True).data["r0"])
    assert [warning.kind for warning in result.warnings] == ["unmarked_infection"]


def test_crowding_by_other_groups_is_no_fault_in_r0():
    crowded = sir(
        flows="births = {to = 'S', total = '0.02 * N'}; deaths = {from = '*', rate = '2e-5 * N'}"
    )
    grouped = split(crowded, ("young", "old"), (3, 7))
    assert study("r0", grouped, brief=True).data["r0"] == pytest.approx(0.3 / 0.12)


def test_a_verdict_on_rates_that_change_says_how_far_they_were_followed():
    late = sir("if(t < 1e6, beta, 0) * I / N", "mu = 0.01", TURNOVER)
    assert "could be missed" in said("stability", late, starts=2)
