"""Models without memory, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import solve_ivp

from engine.algebra.terms import leaf
from engine.errors import Cancelled, ComputationError, InputError
from engine.lowering.discretise import discretise
from engine.lowering.lower import lower
from engine.progress import Progress
from engine.solvers import readiness
from engine.solvers.driver import prepared
from engine.solvers.loop.dormand_prince import explicit_step
from engine.solvers.loop.evaluation import derive
from engine.solvers.loop.radau import implicit_step
from engine.solvers.program import compile_program
from engine.solvers.solve import accuracy_for, solve
from tests.models import curves, model, reference, sir, study

MATRICES = {"jacobian": float, "real_lu": float, "complex_lu": complex}


def solution(subject, times, method="automatic"):
    lowered = lower(subject)
    totals = tuple(leaf("total", name) for name in lowered.equations.compartments)
    return solve(lowered, totals, times, Progress(), method)


def inflow(total, **rest):
    return model("X = {initial = 0}", f"f = {{to = 'X', total = '{total}'}}", **rest)


def test_peak_and_final_size_match_the_closed_forms_on_a_coarse_grid():
    data = study("simulate", sir(until=1000), points=3).data
    level = 1000 / 3
    assert data["summary"]["I"]["peak"] == pytest.approx(1000 - level * (1 + math.log(999 / level)))
    left = -level * special.lambertw(-999 / level * math.exp(-3)).real
    assert data["summary"]["S"]["final"] == pytest.approx(left, rel=1e-7)
    assert data["infections"] == pytest.approx(999 - left, rel=1e-7)
    at_peak = curves(sir(), until=data["summary"]["I"]["peak_time"], points=2)
    assert at_peak["S"][-1] == pytest.approx(level, rel=1e-5)


@pytest.mark.parametrize("step", [explicit_step, implicit_step])
def test_both_methods_are_of_order_five(step):
    logistic = model(
        "X = {initial = 0.2}", "f = {to = 'X', total = '(1 + cos(t)) * X * (1 - X)'}", until=4
    )
    lowered = lower(logistic)
    grid = discretise(lowered)
    program = compile_program(grid.system, ())

    def error(steps):
        w = prepared(program, grid.inputs, lowered.run, [], accuracy_for(lowered))
        w = w._replace(**{k: np.zeros((1, 1), v) for k, v in MATRICES.items()})
        w.functions[:] = program.tiers.addresses(tangent=True)
        w.scalars["restarted"], w.scalars["rtol"], w.atol[:] = 1, 1e-13, 1e-13
        for k in range(steps):
            w.scalars["t"], w.scalars["jacobian_age"] = 4 * k / steps, -1
            derive(w, 4 * k / steps, w.y, w.slopes[0])
            step(w, 4 / steps, 4 * (k + 1) / steps)
            w.y[:] = w.y_new
        return abs(w.y[0] - 1 / (1 + 4 * math.exp(-4 - math.sin(4))))

    assert math.log2(error(32) / error(64)) > 4.8


def test_outputs_are_at_exactly_the_times_asked_and_do_not_depend_on_them():
    few, many = curves(sir(), until=30, points=4), curves(sir(), until=30, points=3001)
    assert few["t"].tolist() == [0, 10, 20, 30]
    assert few["I"].tolist() == many["I"][::1000].tolist()


def test_daily_incidence_is_the_fall_in_susceptibles():
    fast = model(
        "S = {initial = 28650}; I = {initial = 100, infected = true}",
        "infection = {from = 'S', to = 'I', rate = '0.68 * I / N', infection = true}",
        until=20,
    )
    got = curves(fast, points=21, columns=("S", "incidence(infection), cumulative(infection)"))
    assert_allclose(got["incidence(infection)"], -np.diff(got["S"], prepend=28650), atol=1e-8)
    assert_allclose(got["cumulative(infection)"], 28650 - got["S"], atol=1e-8)


def test_erlang_stages_are_poisson_counts():
    staged = model("I = {initial = 1, stay = 'erlang(4, 8)'}", "out = {from = 'I', share = 1}")
    got = curves(staged, points=11, columns=("stages(I)", "weighted(I, stage)", "out"))
    chances = stats.poisson.pmf(np.arange(4)[:, None], got["t"] / 2)
    assert_allclose([got[f"I[{k}]"] for k in (1, 2, 3, 4)], chances, atol=1e-8)
    assert_allclose(got["weighted(I, stage)"], np.arange(1, 5) @ chances, atol=1e-7)
    assert_allclose(got["out"], stats.gamma.pdf(got["t"], 4, scale=2), atol=1e-8)


def test_shares_divide_those_who_finish_and_weights_place_the_first_people():
    got = curves(
        model(
            "I = {initial = 8, stay = 'stages([1, 2])', initial_age = [0, 3]};"
            "R = {initial = 0}; D = {initial = 0, counted = false}",
            "a = {from = 'I', to = 'R', share = 0.75}; b = {from = 'I', to = 'D', share = 0.25}",
        ),
        columns=("D", "N"),
    )
    assert_allclose(got["D"], 2 * (1 - np.exp(-got["t"] / 2)), atol=1e-7)
    assert_allclose(got["N"], 8 - got["D"])


def test_a_total_is_shared_among_its_sources_by_size():
    got = curves(model("A = {initial = 30}; B = {initial = 10}", "f = {from = '*', total = 2}"))
    assert_allclose(got["A"], 30 - 1.5 * got["t"])


@pytest.mark.parametrize("alpha", [1e4, 1e9])
def test_stiff_models_are_detected_and_agree_with_scipy(alpha):
    stiff = model(
        "S = {initial = 999}; E = {initial = 1, infected = true};"
        "I = {initial = 0, infected = true}; R = {initial = 0}",
        "a = {from = 'S', to = 'E', rate = '0.3 * I / 1000', infection = true};"
        f"b = {{from = 'E', to = 'I', rate = {alpha}}}; c = {{from = 'I', to = 'R', rate = 0.1}};"
        "d = {from = 'R', to = 'S', rate = 0.01}",
        until=2000,
    )

    def slope(t, y):
        a, b, c, d = 3e-4 * y[0] * y[2], alpha * y[1], 0.1 * y[2], 0.01 * y[3]
        return [d - a, a - b, b - c, c - d]

    times = np.linspace(0, 2000, 41)
    want = solve_ivp(slope, (0, 2000), [999, 1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-16).y.T
    got = solution(stiff, times)
    assert got.stiff and got.steps < 3000
    assert_allclose(got.values, want, rtol=1e-6, atol=1e-12)


def test_very_fast_stages_in_a_long_run_neither_oscillate_nor_turn_negative():
    fast = model(
        "E = {initial = 1000, infected = true, stay = 'erlang(20, 1e-4)'};"
        "I = {initial = 0, infected = true}",
        "onset = {from = 'E', to = 'I', share = 1}; out = {from = 'I', rate = 1e-3}",
        until=36500,
    )
    got = curves(fast)
    assert got["E"].min() >= 0 and got["E"][1:].max() < 1e-9
    assert_allclose(got["I"][1:], 1000 * np.exp(-1e-3 * (got["t"][1:] - 1e-4)), rtol=1e-5)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_the_wave_after_a_deep_trough_comes_on_time(method):
    dipping = model(
        "I = {initial = 1, infected = true}",
        "growth = {to = 'I', total = '0.02 * t * I'}; out = {from = 'I', rate = 2}",
        until=200,
    )
    got = solution(dipping, [100, 200], method).values[:, 0]
    assert_allclose(got, [math.exp(-100), 1], rtol=1e-5)


def test_a_trough_that_rounding_hides_is_warned_of():
    hidden = model(
        "I = {initial = 1, infected = true}",
        "growth = {to = 'I', total = 'I + I*sin(2e5*t)'}; out = {from = 'I', rate = 3}",
        until=80,
    )
    (warning,) = solution(hidden, [80], "explicit").warnings
    assert "could not be followed below" in warning.cause


def test_the_last_of_many_troughs_is_as_deep_as_the_first():
    # I = exp(50 (cos t - 1)), and the troughs together take several hundred thousand steps.
    end = 400 * math.pi
    waves = model(
        "I = {initial = 1, infected = true}",
        "growth = {to = 'I', total = '50 * (1 - sin(t)) * I'}; out = {from = 'I', rate = 50}",
        until=end,
    )
    got = solution(waves, [end - math.pi, end], "explicit").values[:, 0]
    assert_allclose(got, [math.exp(-100), 1], rtol=1e-2)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("if(t >= 500 and t < 500.001, 1000, 0)", 1),
        ("1000 * (abs(t - 321) < 0.0005)", 1),
        ("if(mod(t, 100) > 99.999, 100, 0)", 1),
        ("max(0, 1 - 1000 * abs(t - 77)) * 1000", 1),
        ("exp(-((t - 613) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
        ("(t - 500)^2 < 1e-6", 0.002),
        ("sin(2 * pi * t / 400) > 0.999999", 3 * 400 / math.pi * math.acos(0.999999)),
        ("steps([0, 40, 40.01], [0, 100, 0], t)", 1),
        ("interpolate([40, 40.01, 40.02], [0, 100, 0], t)", 1),
        ("floor(t / 250)", 1500),
        ("if(floor(t) == 7, 1, 0)", 1),
    ],
)
def test_a_short_pulse_in_a_system_at_rest_is_not_stepped_over(pulse, area):
    assert curves(inflow(pulse, until=1000))["X"][-1] == pytest.approx(area, rel=1e-6)


def test_a_guarded_formula_is_solved_where_its_other_branch_has_no_value():
    got = curves(inflow("if(t > 0, sin(t) / t, 1)"))["X"][-1]
    assert got == pytest.approx(special.sici(10)[0], rel=1e-7)
    emptying = model("X = {initial = 4}", "f = {from = 'X', total = 'if(X > 1, sqrt(X - 1), 0)'}")
    assert curves(emptying)["X"][-1] == pytest.approx(1, abs=1e-5)


def test_a_threshold_just_under_the_peak_is_noticed():
    peak = study("simulate", sir()).data["summary"]["I"]["peak"]
    counting = sir(
        compartments="T = {initial = 0, counted = false}",
        flows=f"clock = {{to = 'T', total = 'I > {peak - 1e-4}'}}",
    )
    curvature = 0.3 * peak / 1000 * 0.1 * peak
    assert curves(counting)["T"][-1] == pytest.approx(2 * math.sqrt(2e-4 / curvature), rel=0.05)


def test_a_switch_that_holds_the_model_at_its_threshold_slides_along_it():
    result = study("simulate", sir("if(I > 50, 0.01, beta) * I / N", until=300), points=301)
    got = result.tables[0].columns
    assert_allclose(got["I"][30:130], 50, rtol=1e-5)
    assert_allclose(np.diff(got["R"][30:130]), 5, rtol=1e-5)
    assert "threshold" in str(result.warnings[0])


def test_doses_that_stop_when_nobody_is_left():
    doses = model(
        "S = {initial = 100}; V = {initial = 0}",
        "births = {to = 'S', total = 2};doses = {from = 'S', to = 'V', total = 'if(S > 0, 12, 0)'}",
        until=30,
    )
    got = curves(doses, points=4)
    assert_allclose(got["V"], [0, 120, 140, 160], rtol=1e-6)
    assert got["S"].min() >= 0


def test_power_law_incidence_starts_from_an_empty_compartment():
    staged = model(
        "S = {initial = 990}; E = {initial = 10, infected = true, stay = 'erlang(8, 4)'};"
        "I = {initial = 0, infected = true}",
        "a = {from = 'S', to = 'E', rate = '1e-3 * I^0.8', infection = true};"
        "b = {from = 'E', to = 'I', share = 1}",
    )
    got = curves(staged)
    assert_allclose(got["S"] + got["E"] + got["I"], 1000)
    assert got["S"][-1] < 980


def test_overdrawing_a_compartment_names_the_flow_and_the_time_and_clips_nothing():
    doses = model(
        "S = {initial = 100}; V = {initial = 0}",
        "ageing = {from = '*', rate = 0}; doses = {from = 'S', to = 'V', total = '10 * (t < 30)'}",
        until=50,
    )
    result = study("simulate", doses)
    (warning,) = result.warnings
    assert warning.place.name == "doses" and "'S' negative at t = 10;" in warning.cause
    assert result.tables[0].columns["S"][-1] == pytest.approx(-200)


@pytest.mark.parametrize(
    ("total", "words"),
    [
        ("1 / X", "at t = 0 this divides by zero"),
        ("1 / (t < 3)", "at t = 3 this divides by zero"),
        ("sqrt(4 - t)", "at t = 4 this takes the square root of a negative"),
        ("log(X)", "at t = 0 this takes the logarithm"),
        ("(1 + X)^2", "without bound near t = 1,"),
        ("1 / (5 - t)", "t = 5"),
        ("1 / (2 - X)", "t = 2"),
        ("100 * (1 + X)", "without bound near t = 7.0"),
        ("[1, 2][floor(t) + 1]", "at t = 2 this asks for an item"),
    ],
)
def test_a_failure_names_the_flow_and_the_time(total, words):
    with pytest.raises(ComputationError) as failure:
        curves(inflow(total))
    assert failure.value.problems[0].place.name == "f"
    assert words in str(failure.value)


def test_shares_that_stop_summing_to_one_end_the_run():
    drifting = model(
        "I = {initial = 1, stay = 'erlang(2, 5)'}", "a = {from = 'I', share = 'if(t < 4, 1, 0.5)'}"
    )
    with pytest.raises(ComputationError, match=r"'I'.*sum to 1.*t = 4"):
        curves(drifting)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"points": 10**7}, "1,000,000"),
        ({"until": -1}, "must end after"),
        ({"until": math.nan}, "must end after"),
        ({"columns": ("incidence(infektion)",)}, "Did you mean 'infection'"),
        ({"columns": ("I[2]",)}, "stages 1 to 1"),
        ({"columns": ("lag(I, -1)",)}, "not negative"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        curves(sir(), **options)


def test_a_long_run_can_be_cancelled():
    progress = Progress(lambda fraction, text: progress.cancel())
    with pytest.raises(Cancelled):
        solve(lower(inflow("sin(1000 * t^2)", until=1000)), (), [1000], progress)


@pytest.mark.parametrize("name", ["sir_interventions", "vector_lag"])
def test_the_interpreted_loop_gives_the_compiled_loops_numbers(name, monkeypatch):
    compiled = curves(reference(name), points=11)
    monkeypatch.setattr(readiness, "is_warming", lambda: True)
    assert_allclose(curves(reference(name), points=11)["I"], compiled["I"], rtol=1e-9)


@pytest.mark.parametrize("name", ["quarantine_delay", "quarantine_vaccine"])
def test_infection_too_small_to_represent_ends_and_never_turns_negative(name):
    result = study("simulate", reference(name, S=2e5, I=3.7e6), until=5e5)
    assert not result.warnings
    assert result.tables[0].columns["I"].min() >= 0


def test_extinct_infection_stays_extinct():
    growth = "growth = {to = 'I', total = 't * I'}; out = {from = 'I', rate = 50}"
    assert curves(model("I = {initial = 1, infected = true}", growth, until=200))["I"][-1] == 0
