import math
from dataclasses import replace

import numpy as np
import pytest

from engine.analysis.attractors.account import long_run_states
from engine.analysis.reproduction.marks import inferred
from engine.editing.scenarios import with_values
from engine.lowering.lower import lower
from engine.progress import Progress
from storage.model_file.reader import parse_model, read_model
from tests.agreement.contradictions import prepared
from tests.benchmarks.conjectures import CONJECTURES, GALLERY, drawn
from tests.engine.dynamic_models import bautin, fatal, growing, lorenz, open_sir, signed, sis
from tests.models import curves, model, reference, sir, study


def account(subject, starts=6):
    return long_run_states(lower(subject), Progress(), starts)


def kinds(found):
    return [attractor.kind for attractor in found.attractors]


@pytest.mark.parametrize(
    ("m", "expected"), [(-0.3, ["equilibrium"]), (-0.2, ["equilibrium", "cycle"]), (0.1, ["cycle"])]
)
def test_a_cycle_is_found_even_around_a_stable_equilibrium(m, expected):
    found = account(bautin(m))
    assert kinds(found) == expected and not found.unsettled
    if "cycle" in expected:
        cycle = found.attractors[-1]
        square = (1 + math.sqrt(1 + 4 * m)) / 2
        assert (cycle.period, cycle.high["x"]) == pytest.approx((2 * math.pi, square**0.5), 1e-5)
        assert cycle.lyapunov == pytest.approx(2 * square * (1 - 2 * square), rel=1e-2)


def test_lorenz_is_chaotic_with_the_known_exponent():
    (chaos,) = account(lorenz(), 3).attractors
    assert chaos.kind == "chaos" and chaos.runs == 3
    assert chaos.lyapunov == pytest.approx(0.906, abs=0.02)


def test_a_chaotic_transient_is_no_attractor():
    assert kinds(account(lorenz(20), 3)) == ["equilibrium", "equilibrium"]


def test_two_frequencies_make_a_torus():
    (torus,) = account(bautin(0.5, -1, top="period = 1", z=(0, "cos(2*pi*t) - z")), 2).attractors
    assert torus.kind == "torus" and abs(torus.lyapunov) < 5e-3


def test_neutral_cycles_attract_nothing():
    found = account(signed("w = 1", x=(1, "-w * y"), y=(0, "x")), 1)
    assert not found.attractors and found.unsettled == 1


@pytest.mark.parametrize(
    ("beta", "kind"), [(0.7, "equilibrium"), (1, "equilibrium"), (1.1, "extinction")]
)
def test_a_fatal_disease_can_wipe_out_its_hosts(beta, kind):
    (only,) = account(fatal(beta), 3).attractors
    assert (only.kind, only.endemic, only.runs) == (kind, beta == 1, 3)


def test_a_growing_population_settles_on_nothing():
    found = account(growing(), 3)
    assert not found.attractors and found.unbounded == 3


def test_a_trough_too_deep_for_floats_does_not_end_the_infection():
    (only,) = account(open_sir("0.6 * I / N", "gamma = 0.3; mu = 2e-5"), 3).attractors
    assert only.endemic and only.runs == 3


def test_a_closed_epidemic_ends_on_a_continuum():
    (only,) = account(sir()).attractors
    assert only.continuum and not only.endemic and only.high["S"] < 1000 / 3


def test_each_start_leads_to_its_attractor():
    subject = reference("backward_vaccine")
    found = study("attractors", subject, starts=6).data["attractors"]
    assert [attractor["endemic"] for attractor in found] == [False, True]
    for attractor in found:
        late = curves(with_values(subject, attractor["start"]), until=2e5, points=2)["I"][-1]
        assert late == pytest.approx(attractor["max"]["I"], rel=1e-4, abs=1e-6)


def test_strains_in_opposite_seasons_coexist_though_their_average_does_not():
    subject = model(
        "S = {initial = 0.8}; A = {initial = 0.1, infected = true};"
        "B = {initial = 0.1, infected = true}",
        "a = {from = 'S', to = 'A', rate = '21 * (1 + cos(2*pi*t)) * A', infection = true};"
        "b = {from = 'S', to = 'B', rate = '20 * (1 - cos(2*pi*t)) * B', infection = true};"
        "recovery = {from = ['A', 'B'], to = 'S', rate = 9}",
        top="period = 1",
    )
    data = study("cycle", subject).data
    late = curves(subject, until=60, points=12001)["B"][-200:]
    assert data["stable"] and data["max"]["B"] == pytest.approx(late.max(), rel=1e-3)


def test_what_is_left_out_is_said():
    found = account(sis(events="cut = {at = 5, set = {beta = 0}}"), 1)
    assert found.omissions == ("Interventions are left out.",) and kinds(found) == ["equilibrium"]


def test_the_orbit_diagram_shows_both_states_where_they_coexist():
    subject = replace(sis("beta * (I / N)^2", "beta = 0.6"), run=replace(sis().run, until=200))
    data = study("attractors", subject, parameter="beta", between=(0.2, 0.8), starts=2).data
    values, sizes = (np.array(data["orbit_diagram"][key]) for key in ("values", "sizes"))
    upper = (sizes > 1) & (values > 0.41)
    assert sizes[upper] == pytest.approx(500 + 500 * np.sqrt(1 - 0.4 / values[upper]), rel=1e-2)
    assert set(values[upper]) == set(values[values > 0.41]) == set(values[(values > 0.41) & ~upper])
    assert sizes[values < 0.39].max() < 1


@pytest.mark.parametrize("timing", ["at = 20", "when = 'I > 50'"])
def test_the_way_to_an_equilibrium_is_drawn_without_the_events_left_out(timing):
    waning = "waning = {from = 'R', to = 'S', rate = 0.01}"
    plain = sir(flows=waning)
    locked = sir(flows=waning, events=f"lockdown = {{{timing}, set = {{beta = 0.01}}}}")
    results = [study("attractors", subject) for subject in (plain, locked)]
    assert "Interventions are left out." in results[1].reading
    expected, drawn = (result.figures[0].layers[0].y for result in results)
    assert drawn == pytest.approx(expected, rel=1e-4)


def test_a_run_that_fails_in_a_trough_is_not_taken_for_a_growing_population():
    # The births are constant and everyone dies, so the population is bounded.
    gallery = read_model(GALLERY / "quarantine_delay.toml")
    subject = with_values(gallery, drawn(gallery, CONJECTURES["quarantine_delay"], 5767))
    assert not account(subject, 3).unbounded


def test_hosts_that_die_out_beside_lasting_vectors_are_extinct():
    found = account(inferred(parse_model(prepared(317).text())).model, 2)
    assert kinds(found) == ["extinction"] and not found.unsettled
    left = found.attractors[0].high
    assert left["S"] == left["I"] == 0 and left["U"] + left["W"] == pytest.approx(4.94)
