"""R0 under repeated events, against closed forms."""

import math

import pytest

from engine.errors import InputError
from engine.progress import Progress
from engine.studies.indicator import r0_indicator
from tests.engine.analysis.reproduction.literature import literature
from tests.models import model, sir, study


def with_events(subject):
    return study("r0", subject, brief=True).data["with_events"]


def mean_susceptible(p, interval, mu=0.02):
    """Shulgin, Stone and Agur (1998)."""
    grown = math.exp(mu * interval)
    return 1 - p * (grown - 1) / (mu * interval * (grown - 1 + p))


@pytest.mark.parametrize(("p", "interval"), [(0.5, 2), (0.9, 0.3), (0.7, 25), (0, 1)])
def test_pulse_vaccination_gives_r0_times_the_mean_share_susceptible(p, interval):
    subject = literature("pulse", p=float(p), T=float(interval))
    assert with_events(subject) == pytest.approx(
        1800 / 100.02 * mean_susceptible(p, interval), 1e-6
    )


def test_the_critical_interval_is_found_with_the_flag_and_shown_without_it():
    options = {"parameter": "T", "between": (1.5, 2.5)}
    value = study("threshold", literature("pulse"), with_events=True, **options).data["value"]
    assert 1800 / 100.02 * mean_susceptible(0.5, value) == pytest.approx(1, 1e-6)
    with pytest.raises(InputError, match="no event repeats"):
        study("threshold", sir(), with_events=True)
    treated = sir(parameters="T = 5", events="x = {at = 0, every = 'T', set = {I = 'I / 2'}}")
    data = study("threshold", treated, parameter="T", between=(1, 9)).data
    assert (data["value"], data["with_events"]) == (None, pytest.approx(math.log(2) / 0.2))


def test_the_indicator_shows_the_number_with_the_pulses():
    first = r0_indicator(literature("pulse", T=1.0), Progress(), quick=True)
    assert (first.tone, first.final) == ("unknown", False)
    shown = r0_indicator(literature("pulse", T=1.0), Progress())
    assert (shown.name, shown.tone) == ("R₀ with events", "dies out")
    assert shown.value == pytest.approx(1800 / 100.02 * mean_susceptible(0.5, 1), 1e-6)


def test_terms_and_holidays_and_treatment_share_a_period():
    events = (
        "term = {at = 3, every = 10, set = {beta = 0.5}};"
        "holiday = {at = 10, every = 10, set = {beta = 0.1}};"
        "round = {at = 1, every = 4, set = {I = '0.8 * I', R = 'R + 0.2 * I'}};"
        "once = {at = 7, set = {gamma = 9}}"
    )
    result = study("r0", sir(events=events), brief=True)
    assert result.data["with_events"] == pytest.approx(0.38 / (0.1 - math.log(0.8) / 4), 1e-6)
    assert "left out: once" in result.reading[1]


def test_the_vaccinated_enter_the_first_stage_of_their_protection():
    def protected(compartments, flows):
        return model(
            f"S = {{initial = 1}}; I = {{initial = 0, infected = true}}; {compartments}",
            "a = {from = 'S', to = 'I', rate = '3 * I', infection = true};"
            f"b = {{from = 'I', to = 'S', rate = 1}}; {flows}",
            events="x = {at = 1, every = 2, set = {S = 'S / 2', V = 'V + S / 2'}}",
        )

    staged = protected(
        "V = {initial = 0, stay = 'erlang(2, 4)'}", "c = {from = 'V', to = 'S', share = 1}"
    )
    drawn = protected(
        "V = {initial = 0}; W = {initial = 0}",
        "c = {from = 'V', to = 'W', rate = 0.5}; d = {from = 'W', to = 'S', rate = 0.5}",
    )
    aged = protected(
        "V = {initial = 0, stay = 'gamma(2.0001, 4)'}", "c = {from = 'V', to = 'S', share = 1}"
    )
    assert with_events(staged) == pytest.approx(with_events(drawn), 1e-7)
    assert with_events(aged) == pytest.approx(with_events(drawn), 1e-3)


@pytest.mark.parametrize(
    ("sets", "words"),
    [("I = 'I + 1'", "brings infected people in"), ("beta = '0.9 * beta'", "further in every")],
)
def test_events_that_leave_no_periodic_solution_are_named(sets, words):
    result = study("r0", sir(events=f"x = {{at = 1, every = 5, set = {{{sets}}}}}"), brief=True)
    assert result.data["with_events"] is None
    assert words in result.reading[-1]


def test_pulses_that_leave_nobody_susceptible_give_zero():
    assert (
        with_events(sir(events="x = {at = 5, every = 9, set = {S = 'S / 2', R = 'R + S / 2'}}"))
        == 0
    )
