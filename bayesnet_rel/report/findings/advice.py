"""What would help, and how far to trust it."""

from bayesnet_rel.plots.drawing.words import NO_BREAK, number, percent
from bayesnet_rel.report.answers import Answers
from bayesnet_rel.report.checking import Check
from bayesnet_rel.report.findings.phrases import Finding, cut_short, leaders, named, period
from bayesnet_rel.report.remedies import Remedies
from cases.errors import counted
from sampling.planning import MarginalValue, Plan
from sampling.planning.marginal.sums import VALUE

_CLEARLY_BETTER = 1.1  # times the value of a MW spread over all buses
_WORTH_NAMING = 0.1  # of that value, for a rating


def what_would_help(answers: Answers, remedies: Remedies | None) -> Finding | None:
    """The answer is that of the first that is known: the plan, a repair, or capacity."""
    plan, value = (remedies.plan, remedies.value) if remedies else (None, None)
    found = [
        each for each in (plan and _plan(plan), _repair(answers), value and _capacity(answers, value)) if each
    ]
    return Finding(found[0].answer, [text for each in found for text in each.sentences]) if found else None


def _plan(plan: Plan) -> Finding:
    if not plan.chosen:
        why = "The standard is met" if plan.standard else "No candidate within the budget helps"
        return Finding("Build nothing", [f"{why}."])
    index = {"eens": "the energy lost", "lole": "the time with loss"}.get(plan.metric, "the days with loss")
    change = f"from {number(plan.before.value, 2)} to {number(plan.risk.value, 2)}{NO_BREAK}{plan.risk.unit}"
    sentence = f"The plan costs {number(plan.cost, 6)}, and takes {index} {change}."
    return Finding(f"Build {cut_short(plan.chosen, 'and')}", [sentence])


def _repair(answers: Answers) -> Finding | None:
    if (repairs := answers.repairs).empty:
        return None
    names, share = leaders(repairs["energy"]), repairs["energy"].iloc[0]
    which = {1: "", 2: "either "}.get(len(names), "any one of ")
    sentence = f"If {which}{cut_short(names, 'or')} never failed, {percent(share)} less energy would be lost."
    return Finding(f"A more reliable {cut_short(names, 'or')}", [sentence])


def _capacity(answers: Answers, value: MarginalValue) -> Finding:
    by_bus, firm = value.buses[VALUE], value.firm.value
    is_placed = by_bus.max() > _CLEARLY_BETTER * firm
    place = f"at bus{NO_BREAK}{by_bus.idxmax()}" if is_placed else "spread over the buses"
    saved = f"{number(by_bus.max() if is_placed else firm, 2)}{NO_BREAK}MWh {period(answers.study)}"
    sentences = [f"One more firm MW {place} would save {saved}."]
    if len(ratings := value.binding[VALUE]) and ratings.max() >= _WORTH_NAMING * firm:
        branch = named(answers.described, [ratings.idxmax()], "or")
        sentences.append(f"A MW more of rating on {branch} would save {number(ratings.max(), 2)}.")
    return Finding("More capacity" + f" {place}" * bool(is_placed), sentences)


def how_far_to_trust(answers: Answers, check: Check | None) -> Finding:
    study = answers.study
    answer, sentences = _accuracy(answers)
    if study.solver_failures:
        sentences.append(f"The solver failed on {counted(study.solver_failures, 'state')}.")
    if check:
        agreeing, count = int(check.table["agrees"].sum()), len(check.table)
        against = "fresh samples" if check.is_fresh else "the study's own states"
        how_many = f"All {count:,}" if agreeing == count else f"{agreeing:,} of the {count:,}"
        sentences.append(f"{how_many} answers of the network that were checked agree with {against}.")
    if count := len(answers.suspicions):
        sentences.append(f"The data gave {counted(count, 'warning')}, listed at the end.")
    return Finding(answer, [*sentences, "Errors in the outage data or the model are not counted."])


def _accuracy(answers: Answers) -> tuple[str, list[str]]:
    study = answers.study
    lole, eens = study.lole, study.eens
    if lole.kind == eens.kind == "exact":
        return "Exact", ["Nothing was sampled."]
    if not lole.value:
        return "An upper bound only", ["More samples would lower it."]
    if "bounds" in (lole.kind, eens.kind):
        ends = f"{number(lole.low, 4)} and {number(lole.high, 4)}{NO_BREAK}hours"
        return "Hard bounds", [f"The time with loss is sure to lie between {ends}."]
    time, energy = (max(each.high - each.value, each.value - each.low) / each.value for each in (lole, eens))
    sentence = (
        f"With 95 % confidence, the time with loss is right to {percent(time)}, "
        f"and the energy to {percent(energy)}."
    )
    if not study.converged:
        return "Not converged", [sentence, "That error is itself unsure."][: 1 + bool(study._warnings())]
    return f"Within {percent(max(time, energy))}", [sentence]
