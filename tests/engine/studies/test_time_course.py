"""What the time plot shows and says."""

import numpy as np
import pytest

from engine.figures.axes import axis_range, left_axis, on_left_axis, right_axes, sides
from engine.figures.description import Line
from engine.figures.views import with_switches
from storage import read_model
from tests.models import REFERENCE, model, reference, sir, study

WANING = "waning = {from = 'R', to = 'S', rate = 0.01}"


def heights(figure):
    """Each curve's peak, as a share of the plot's height."""
    lines = (one for one in on_left_axis(figure).layers if isinstance(one, Line) and one.shown)
    return {line.label: line.y.max() / axis_range(figure, "y")[1] for line in lines}


def test_neither_the_susceptible_nor_a_reservoir_flatten_the_infected():
    figure = study("simulate", read_model(REFERENCE / "literature" / "reservoir.toml")).figures[0]
    assert min(heights(figure).values()) > 0.5
    assert sides(figure) == {"S": "right", "R": "right", "B": "far right"}
    assert [left_axis(figure).label, *(a.label for a, _ in right_axes(figure))] == [
        "Number: I",
        "S, R",
        "B",
    ]
    assert heights(study("simulate", reference("quarantine_vaccine")).figures[0])["H_V"] > 0.9


def test_one_axis_serves_where_it_can():
    assert not right_axes(study("simulate", sir()).figures[0])
    figure = study("simulate", read_model(REFERENCE / "literature" / "reservoir.toml")).figures[0]
    people_alone = with_switches(figure, {"I": False, "B": False})
    assert not right_axes(people_alone)
    assert axis_range(people_alone, "y")[1] > 10_000


def test_fractions_are_called_so():
    seeded = model("S = {initial = 1}; I = {initial = 0.001, infected = true}")
    assert study("simulate", seeded).figures[0].y.label == "Fraction of the population"
    shares = study("simulate", sir(), columns=("I / N", "(S + R) / N")).figures[0]
    assert shares.y.label == "Fraction of the population"


@pytest.mark.parametrize(
    ("subject", "words"),
    [
        (sir(until=400), "Final size"),
        (sir(until=30), "so far"),
        (sir(flows=WANING, until=2000), "Nearly level"),
        # A lull under measures, or out of season, is followed by another wave.
        (
            sir(events="on = {at = 9, set = {beta = 0}}; off = {at = 200, set = {beta = 1}}"),
            "so far",
        ),
        (sir("if(t < 9 or t > 200, beta, 0) * I / N"), "so far"),
        # Between two waves almost nobody is infected, yet nothing is final.
        (sir(flows=WANING.replace("0.01", "0.0001"), until=400), "so far"),
    ],
)
def test_the_reading_says_how_the_run_ends(subject, words):
    assert words in study("simulate", subject).reading[1]


def test_incidence_per_month_ignores_the_output_times():
    subject = sir(top="time_unit = 'day'", run="points = 7")
    line = study("simulate", subject, extras=("incidence(infection, month)",)).figures[0].layers[3]
    monthly = study("simulate", subject, until=5 * 365.25 / 12, points=6).data["columns"]["S"]
    assert line.y[1:] == pytest.approx(-np.diff(monthly), rel=1e-6)
