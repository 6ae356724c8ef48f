"""The findings in plain sentences: how often, where, because of what, and which repair buys most."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesnet_rel.plots.drawing.words import NO_BREAK, number, percent
from bayesnet_rel.report.answers import Answers
from cases.errors import counted
from sampling.results.estimate import Z_95, Estimate
from sampling.results.indices import is_a_year
from sampling.study import Study

_TIE = 0.02  # components this close, relatively, are named together
_MOST_DESCRIBED, _MOST_NAMED = 3, 8
_NEARLY_ALL = 0.995
_LEADING_SHARE = 0.05  # of the losses, for a bus to be the answer


class Finding(NamedTuple):
    question: str
    answer: str
    sentences: list[str]


def findings(answers: Answers) -> list[Finding]:
    if not answers.study.lolp.value:
        return [_no_loss(answers.study)]
    found = (_how_often(answers.study), _where(answers), _why(answers), _repair(answers))
    return [finding for finding in found if finding]


def joined(names: Iterable[object], word: str = "and") -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} {word} {last}" if others else last


def period(study: Study) -> str:
    period_h = study.timeline.period_h
    return "a year" if is_a_year(period_h) else f"in {counted(round(period_h), 'hour')}"


def _time(hours: float) -> str:
    amount, unit = (
        (hours, "hour")
        if hours >= 1
        else (hours * 60, "minute")
        if hours >= 1 / 60
        else (hours * 3600, "second")
    )
    text = number(amount, 3 if amount >= 99.5 else 2)
    return f"{text}{NO_BREAK}{unit}{'s' * (text != '1')}"


def _about(estimate: Estimate) -> str:
    return {"interval": "about ", "bounds": "at least ", "exact": ""}[estimate.kind]


def _no_loss(study: Study) -> Finding:
    if study.lolp.kind == "exact":
        return Finding("How often", "Never", ["No state of the system loses load."])
    sentences = [
        f"No loss was seen in {counted(study.samples, 'sample')}, which does not prove that there is none."
    ]
    sure = "With 95 % confidence, load" if study.lolp.kind == "interval" else "Load"
    sentences.append(f"{sure} is lost for less than {_time(study.lole.high)} {period(study)}.")
    return Finding("How often", "No loss was seen", sentences)


def _how_often(study: Study) -> Finding:
    lole, lolf, lold, when = study.lole, study.lolf, study.lold, period(study)
    sentences = [
        f"Load is lost {_about(lole)}{percent(study.lolp.value)} of the time, and {_about(study.eens)}"
        f"{number(study.eens.value)}{NO_BREAK}MWh {when} is not supplied."
    ]
    if lolf and lold:
        if lolf.value < 0.67 and is_a_year(study.timeline.period_h):
            begins = f"about once in {number(1 / lolf.value, 2)} years"
        else:
            begins = f"about {number(lolf.value, 2)} times {when}"
        sentences.append(f"A loss begins {begins}, and lasts {_time(lold.value)} on average.")
    if study.timeline.hours == 1:
        load_mw = number(float(study.timeline.load_mw(study.system)[0]), 5)
        sentences.append(f"These figures hold if the load stays at {load_mw}{NO_BREAK}MW all year.")
    return Finding(
        "How often", f"{'At least ' * (lole.kind == 'bounds')}{_time(lole.value)} {when}", sentences
    )


def _where(answers: Answers) -> Finding | None:
    study, buses = answers.study, answers.buses
    if buses.empty:
        return None
    (first, share), *others = buses["share"].head(_MOST_DESCRIBED).items()
    followers = [f"bus{NO_BREAK}{bus} ({percent(each)})" for bus, each in others]
    then = f", ahead of {joined(followers)}" if followers else ""
    most = buses["edns_mw"].idxmax()
    energy = percent(buses.at[most, "edns_mw"] / study.edns.value)
    sentences = [
        f"Bus {first} is hit most often: in {percent(share)} of losses{then}.",
        f"Bus {most} {'also ' if most == first else ''}bears the most energy lost, {energy} of it.",
        f"Who is cut off depends on the shedding rule, here “{study.shedding}”.",
    ]
    if others and -np.diff(buses["lolp"].iloc[:2]).item() < Z_95 * np.hypot(*buses["lolp_stderr"].iloc[:2]):
        sentences.insert(1, "Its lead is within the error of sampling.")
    answer = f"Bus {first}" if share >= _LEADING_SHARE else f"Spread over {counted(len(buses), 'bus')}"
    return Finding("Where", answer, sentences)


def _leaders(values: pd.Series) -> list[str]:
    """The first, and those that are as good as level with it."""
    return list(values.index[(values - values.iloc[0]).abs() <= _TIE * values.iloc[0]])


def _named(answers: Answers, names: list[str], word: str) -> str:
    if len(names) > _MOST_DESCRIBED:
        return _cut_short(names, word, _MOST_NAMED)
    return joined((f"{name} ({answers.described[name]})" for name in names), word)


def _cut_short(names: list[str], word: str, most: int = _MOST_DESCRIBED) -> str:
    return joined(
        names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} others"], word
    )


def _shortage(share: float | None) -> list[str]:
    if share is None:
        return []
    if share >= _NEARLY_ALL:
        return [f"In {'nearly ' * (share < 1)}every loss, too little generation is left for the load."]
    if share <= 1 - _NEARLY_ALL:
        return [
            f"In {'nearly ' * (share > 0)}every loss, generation suffices but the grid cannot deliver it."
        ]
    return [f"Generation falls short in {percent(share)} of losses; in the rest, the grid cannot deliver it."]


def _why(answers: Answers) -> Finding | None:
    causes, sentences = answers.causes([None]).get(None), _shortage(answers.shortage_share)
    if causes is None:
        return None
    sets = answers.combinations
    if causes.attrs["few_samples"]:
        sentences.insert(0, "Few samples had a loss, so this is uncertain.")
    if len(sets) and not sets["out"].iloc[0]:
        share = percent(sets["share"].iloc[0])
        sentences.append(f"{share} of the losses would happen even with every component in service.")
        if sets["share"].iloc[0] >= 0.5:
            return Finding("Because of what", "The load itself", sentences)
    if "state" in causes:
        is_outage = causes["state"].isin(["down", "derated"])
        around, causes = causes[~is_outage].head(_MOST_DESCRIBED), causes[is_outage]
        sentences += [
            f"“{name}” holds in {percent(row.posterior)} of losses, against {percent(row.prior)} of the time."
            for name, row in around.iterrows()
        ]
        if len(around) and len(sets) and sets["when"].iloc[0]:
            sentences.append(
                f"The commonest story, in {percent(sets['share'].iloc[0])} of losses: {sets['text'].iloc[0]}."
            )
        if causes.empty and len(around):
            return Finding("Because of what", str(around.index[0]), sentences)
    if causes.empty:
        return Finding("Because of what", "No single outage", [*sentences, "No component stands out."])
    names, (prior, posterior) = _leaders(causes["posterior"]), causes[["prior", "posterior"]].iloc[0]
    usual = f", against {percent(prior)} of the time" * (
        len(_leaders(causes.loc[names, "prior"])) == len(names)
    )
    verb = "is" if len(names) == 1 else "are each"
    sentences.append(
        f"{_named(answers, names, 'and')} {verb} down in about {percent(posterior)} of losses{usual}."
    )
    return Finding("Because of what", f"{_cut_short(names, 'and')} failing", sentences)


def _repair(answers: Answers) -> Finding | None:
    study, repairs = answers.study, answers.repairs
    if repairs.empty:
        return None
    names, share = _leaders(repairs["energy"]), repairs["energy"].iloc[0]
    which = {1: "", 2: "either "}.get(len(names), "any one of ")
    saved = f"{number(share * study.eens.value, 2)}{NO_BREAK}MWh {period(study)}"
    sentences = [
        f"If {which}{_named(answers, names, 'or')} never failed, {percent(share)} less energy would be lost: "
        f"a saving of about {saved}.",
        "Halving its time out of service would buy half of that.",
    ]
    if len(others := repairs["energy"].drop(names)):
        sentences.append(f"Next: {_named(answers, [others.index[0]], 'or')}, with {percent(others.iloc[0])}.")
    return Finding("Which repair buys most", _cut_short(names, "or"), sentences)
