from dataclasses import replace

import numpy as np
import pytest

from engine.algebra.terms import leaf
from engine.editing.scenarios import with_values
from engine.lowering.lower import lower
from engine.progress import Progress
from engine.solvers.solve import solve
from storage.model_file.reader import read_model
from tests.benchmarks.conjectures import CONJECTURES, GALLERY, drawn
from tests.models import reference


def test_a_deep_trough_with_a_delay_does_not_depend_on_the_length_of_the_run():
    # The long stay in H keeps the infected many, so only the past's smoothness guards E and I.
    rates = {
        "gamma1": 0.6,
        "gamma2": 0.0256,
        "alpha": 0.25,
        "phi": 0.58,
        "sigma": 0.16,
        "mu": 0.0013,
    }
    subject = reference(
        "quarantine_delay", tau=3.567, beta=2.33, delta1=0.016, delta2=0.003, **rates
    )
    subject = with_values(subject, dict.fromkeys("SEIQHR", 1.7e4))
    found = []
    for until in (300, 80_000):
        lowered = lower(replace(subject, run=replace(subject.run, until=until, rtol=1e-6)))
        found.append(solve(lowered, (leaf("total", "I"),), [140, 250], Progress()).values)
    assert np.log(found[1]) == pytest.approx(np.log(found[0]), abs=0.02)


def test_a_trough_of_over_100_000_steps_keeps_its_depth():
    gallery = read_model(GALLERY / "quarantine_delay.toml")
    subject = with_values(gallery, drawn(gallery, CONJECTURES["quarantine_delay"], 5767))
    subject = with_values(subject, dict.fromkeys("SEIQHR", 21_857.0))
    found = []
    for rtol in (1e-6, 1e-8):
        lowered = lower(replace(subject, run=replace(subject.run, until=19_200, rtol=rtol)))
        found.append(solve(lowered, (leaf("total", "I"),), [5000, 6000, 7000], Progress()))
    assert np.log(found[0].values) == pytest.approx(np.log(found[1].values), abs=0.05)
    assert found[0].values.max() < 1e-20 and not found[0].warnings
