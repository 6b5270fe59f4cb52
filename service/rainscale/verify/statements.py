"""What the scores allow one to say, in plain words."""

from collections.abc import Collection, Iterable
from itertools import takewhile

from rainscale.verify.intervals import MIN_YEARS
from rainscale.verify.results import LeadScores, Skill, Verdict

_OVERALL = {
    "better": "is better",
    "worse": "is worse",
    "no clear difference": "is not clearly better or worse",
}
# Differences as small as this are rounding, however narrow their interval.
_NEGLIGIBLE = 1e-3


def number(value: float | None, style: str = ".2f") -> str:
    return "n/a" if value is None else format(value, style)


def skill_text(skill: Skill) -> str:
    text = number(skill.value, "+.3f")
    return text if skill.low is None else f"{text} ({skill.low:+.3f} to {skill.high:+.3f})"


def verdict_of(skill: Skill, in_training: bool) -> Verdict:
    if in_training:
        return "in training"
    if skill.value is None or skill.low is None or skill.high is None:
        return "too few years"
    if abs(skill.value) < _NEGLIGIBLE or skill.low <= 0 <= skill.high:
        return "no clear difference"
    return "better" if skill.low > 0 else "worse"


def lead_of_skill(ranges: Iterable[LeadScores]) -> int | None:
    run = list(takewhile(lambda scores: scores.verdict == "better", ranges))
    return run[-1].last_lead if run else None


def statement(method: str, verdict: Verdict, skill: Skill, ranges: Collection[LeadScores]) -> str:
    if verdict == "in training":
        return (
            f"{method} was fitted on the days that it is scored on, so its scores are no evidence "
            "of skill. Verify other years, or use --cross-validate."
        )
    if skill.value is None:
        return f"{method} has no skill score, because climatology made no error on these days."
    if verdict == "too few years":
        return (
            f"{method} has a CRPS skill of {skill_text(skill)}, but it takes starts in "
            f"{MIN_YEARS} years or more to tell whether it beats climatology."
        )
    overall = f"over all leads together it {_OVERALL[verdict]}."
    if (lead := lead_of_skill(ranges)) is not None:
        if lead == max(scores.last_lead for scores in ranges):
            return f"{method} beats climatology up to a lead of {lead} days, the longest scored."
        return f"{method} beats climatology up to a lead of {lead} days; {overall}"
    if better := [f"{r.first_lead}-{r.last_lead}" for r in ranges if r.verdict == "better"]:
        return f"{method} beats climatology at leads of {', '.join(better)} days; {overall}"
    if verdict == "better":
        return f"{method} beats climatology over all leads together, though in no range alone."
    if verdict == "worse":
        return f"{method} is worse than climatology over all leads together."
    return f"{method} does not clearly beat climatology at any lead."
