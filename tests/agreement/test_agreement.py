import pytest

from tests.agreement.contradictions import VERBS, Trial, prepared


@pytest.mark.parametrize("seed", range(24))
def test_the_studies_of_a_plausible_model_agree_with_each_other_and_with_scipy(seed):
    assert Trial(prepared(seed)).contradictions(VERBS[:-2] if seed % 4 else VERBS) == []


def test_studies_of_another_model_are_contradicted():
    trial = Trial(prepared(1))
    trial.plausible.parameters["beta"] *= 1.1
    assert "r0" in dict(trial.contradictions(["r0"]))


# Each once showed a fault in a study.
@pytest.mark.parametrize(
    ("seed", "verb"),
    [
        (130, "groups"),
        (624, "indicator"),
        (1758, "cycle"),
        (1940, "groups"),
        (2240, "groups"),
        (4719, "equilibria"),
    ],
)
def test_a_contradiction_that_was_found_stays_mended(seed, verb):
    assert Trial(prepared(seed)).contradictions(["equilibria", verb]) == []
