from types import SimpleNamespace

import pytest

from rainscale.verify.results import Skill
from rainscale.verify.statements import statement, verdict_of

UNCLEAR = "no clear difference"


@pytest.mark.parametrize(
    ("interval", "verdict"),
    [
        ((0.1, 0.05, 0.15), "better"),
        ((0.1, -0.01, 0.2), UNCLEAR),
        ((-0.1, -0.2, -0.01), "worse"),
        ((1e-5, 9e-6, 2e-5), UNCLEAR),
        ((0.9, None, None), "too few years"),
    ],
)
def test_a_verdict_needs_the_whole_interval(interval, verdict):
    skill = Skill(**dict(zip(("value", "low", "high"), interval, strict=True)))
    assert verdict_of(skill, in_training=False) == verdict
    assert verdict_of(skill, in_training=True) == "in training"


@pytest.mark.parametrize(
    ("overall", "verdicts", "words"),
    [
        ("better", ["better"] * 3, "up to a lead of 20 days, the longest scored"),
        (
            "worse",
            ["better", UNCLEAR, "better"],
            "lead of 6 days; over all leads together it is worse",
        ),
        (UNCLEAR, [UNCLEAR, "better", UNCLEAR], "at leads of 7-13 days"),
        ("better", [UNCLEAR] * 3, "in no range alone"),
        (UNCLEAR, [UNCLEAR] * 3, "does not clearly beat"),
    ],
)
def test_the_lead_claimed_ends_at_the_first_doubt(overall, verdicts, words):
    ranges = [
        SimpleNamespace(first_lead=7 * week, last_lead=7 * week + 6, verdict=verdict)
        for week, verdict in enumerate(verdicts)
    ]
    assert words in statement("qm", overall, Skill(value=0.1, low=0, high=0.2), ranges)
