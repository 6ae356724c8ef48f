"""The first screen: a planner's six questions, each answered in a few plain sentences."""

from bayesnet_rel.report.answers import Answers
from bayesnet_rel.report.checking import Check
from bayesnet_rel.report.findings.advice import how_far_to_trust, what_would_help
from bayesnet_rel.report.findings.causes import why
from bayesnet_rel.report.findings.phrases import Finding
from bayesnet_rel.report.findings.risk import how_bad, when, where
from bayesnet_rel.report.remedies import Remedies


def findings(
    answers: Answers, remedies: Remedies | None = None, check: Check | None = None
) -> dict[str, Finding]:
    """By the part of the page that tells more. A study without loss leaves most questions out."""
    found: dict[str, Finding | None] = {"size": how_bad(answers)}
    if answers.study.lolp.value:
        found |= {"when": when(answers), "where": where(answers), "why": why(answers)}
        found["help"] = what_would_help(answers, remedies)
    found["trust"] = how_far_to_trust(answers, check)
    return {part: finding for part, finding in found.items() if finding}
