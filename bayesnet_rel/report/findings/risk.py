"""How bad, when and where."""

import calendar

import numpy as np
import pandas as pd

from bayesnet_rel.plots.drawing.seasons import lost_hours
from bayesnet_rel.plots.drawing.words import NO_BREAK, number, percent
from bayesnet_rel.report.answers import Answers
from bayesnet_rel.report.findings.phrases import MOST_DESCRIBED, Finding, duration, joined, period
from cases.errors import InputError, counted
from sampling.results.estimate import Z_95
from sampling.results.indices import is_a_year
from sampling.study import Study

_LEADING_SHARE = 0.05  # of the losses, for a bus to be the answer
_MOST_OF_IT = 2 / 3
_LONGEST_WINDOW_H = 14  # a longer one is hardly more than an even spread would need
_STANDARD_DAYS = 0.1
_MONTHS = dict(zip(calendar.month_abbr, calendar.month_name, strict=True))


def how_bad(answers: Answers) -> Finding:
    study = answers.study
    lole, lolf, lold, within = study.lole, study.lolf, study.lold, period(study)
    if not lole.value:
        return _no_loss(study)
    about = {"interval": "about ", "bounds": "at least ", "exact": ""}
    sentences = [
        f"Load is lost {about[lole.kind]}{percent(study.lolp.value)} of the time, and "
        f"{about[study.eens.kind]}{number(study.eens.value)}{NO_BREAK}MWh {within} is not supplied."
    ]
    if lolf and lold:
        if lolf.value < 0.67 and is_a_year(study.timeline.period_h):
            begins = f"about once in {number(1 / lolf.value, 2)} years"
        else:
            begins = f"about {number(lolf.value, 2)} times {within}"
        sentences.append(f"A loss begins {begins}, and lasts {duration(lold.value)} on average.")
    answer = f"{'At least ' * (lole.kind == 'bounds')}{duration(lole.value)} {within}"
    return Finding(answer, sentences + _standard(answers))


def _no_loss(study: Study) -> Finding:
    if study.lolp.kind == "exact":
        return Finding("Never", ["No state of the system loses load."])
    sure = "With 95 % confidence, load" if study.lolp.kind == "interval" else "Load"
    seen = counted(study.samples, "period" if study.method == "sequential" else "sample")
    sentences = [
        f"No loss was seen in {seen}, which does not prove that there is none.",
        f"{sure} is lost for less than {duration(study.lole.high)} {period(study)}.",
    ]
    return Finding("No loss was seen", sentences)


def _standard(answers: Answers) -> list[str]:
    """Only a whole year of changing load can be held against one day in ten years."""
    study, days = answers.study, answers.when.indices.get("lole_days")
    if days is None or not is_a_year(study.timeline.period_h) or _is_load_fixed(study):
        return []
    if days.high <= _STANDARD_DAYS:
        verdict = "meets"
    else:
        verdict = "misses" if days.low > _STANDARD_DAYS else "is too uncertain to hold against"
    count = number(days.value, 2) if days.value else f"fewer than {number(days.high, 2)}"
    return [f"The daily peak loses load on {count} days a year, which {verdict} one day in ten years (0.1)."]


def _is_load_fixed(study: Study) -> bool:
    return not np.ptp(study.timeline.load_mw(study.system))


def when(answers: Answers) -> Finding | None:
    study, sentences = answers.study, []
    if _is_load_fixed(study):
        load_mw = number(float(study.timeline.load_mw(study.system)[0]), 5)
        sentences.append(f"These figures hold if the load stays at {load_mw}{NO_BREAK}MW all the time.")
    if study.timeline.hours == 1:
        return Finding("At any hour", [*sentences, "A study of a load profile says when the risk lies."])
    try:
        shares = lost_hours(study).fillna(0.0)
    except InputError:  # saved without its hours
        return None
    shares /= shares.to_numpy().sum()
    seasons = shares.sum(axis=1).rename(index=lambda name: _MONTHS.get(name, name))
    seasons, answer = seasons[seasons > 0].nlargest(MOST_DESCRIBED), []
    if len(shares) > 1:
        (first, share), *others = seasons.items()
        then = ", ahead of " + joined(f"{name} ({percent(each)})" for name, each in others) if others else ""
        sentences.append(f"{first} has {percent(share)} of the time with loss{then}.")
        answer.append(first if share >= 1.5 / len(shares) else "All through the period")
    start, length, share = _window(shares.sum())
    if length <= _LONGEST_WINDOW_H:
        answer.append(f"{start}:00 to {(start + length - 1) % 24 + 1}:00")
        sentences.append(f"The hours from {answer[-1]} have {percent(share)} of the time with loss.")
    else:
        answer.append("at any hour" if answer else "At any hour")
    if (years := answers.when.years) is not None and len(years) > 1:
        worst = years["lole_h"].idxmax()
        sentences.append(f"The worst weather year is {worst}, with {duration(years.at[worst, 'lole_h'])}.")
    if study.timeline.stamps is None and len(shares) > 1 and shares.index[0] in _MONTHS:
        sentences.append("The profile has no dates, and is taken to begin on 1 January.")
    return Finding(", ".join(answer), sentences)


def _window(by_hour: pd.Series) -> tuple[int, int, float]:
    """The first hour, length and share of the shortest stretch of the day that holds most of the risk."""
    so_far = np.r_[0, np.tile(by_hour, 2).cumsum()]
    shares = np.array([so_far[length : length + 24] - so_far[:24] for length in range(25)])
    length = int(np.argmax(shares.max(axis=1) >= _MOST_OF_IT))
    return int(shares[length].round(9).argmax()), length, float(shares[length].max())


def where(answers: Answers) -> Finding | None:
    study, buses = answers.study, answers.buses
    if buses.empty:
        return None
    (first, share), *others = buses["share"].head(MOST_DESCRIBED).items()
    followers = [f"bus{NO_BREAK}{bus} ({percent(each)})" for bus, each in others]
    then = f", ahead of {joined(followers)}" if followers else ""
    most = buses["edns_mw"].idxmax()
    energy = percent(buses.at[most, "edns_mw"] / study.edns.value)
    sentences = [
        f"Bus {first} is hit most often: in {percent(share)} of losses{then}.",
        f"{'It also' if most == first else f'Bus {most}'} bears the most energy lost, {energy} of it.",
        f"Who is cut off depends on the shedding rule, here “{study.shedding}”.",
    ]
    if others and -np.diff(buses["lolp"].iloc[:2]).item() < Z_95 * np.hypot(*buses["lolp_stderr"].iloc[:2]):
        sentences.insert(1, "Its lead is within the error of sampling.")
    answer = f"Bus {first}" if share >= _LEADING_SHARE else f"Spread over {counted(len(buses), 'bus')}"
    return Finding(answer, sentences)
