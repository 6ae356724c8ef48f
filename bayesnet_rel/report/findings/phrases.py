"""The turns of phrase that the findings share."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from bayesnet_rel.plots.drawing.words import NO_BREAK, number
from cases.errors import counted
from sampling.results.indices import is_a_year
from sampling.study import Study

MOST_DESCRIBED = 3
_MOST_NAMED = 8
_TIE = 0.02  # values this close, relatively, are named together


class Finding(NamedTuple):
    answer: str
    sentences: list[str]


def joined(names: Iterable[object], word: str = "and") -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} {word} {last}" if others else last


def cut_short(names: list[str], word: str, most: int = MOST_DESCRIBED) -> str:
    return joined(
        names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} others"], word
    )


def named(described: Mapping[str, str], names: list[str], word: str) -> str:
    """With what and where each is, if they are few."""
    if len(names) > MOST_DESCRIBED:
        return cut_short(names, word, _MOST_NAMED)
    return joined((f"{name} ({described[name]})" if described[name] else name for name in names), word)


def leaders(values: pd.Series) -> list[str]:
    """The first, and those that are as good as level with it."""
    return list(values.index[(values - values.iloc[0]).abs() <= _TIE * values.iloc[0]])


def period(study: Study) -> str:
    period_h = study.timeline.period_h
    return "a year" if is_a_year(period_h) else f"in {counted(round(period_h), 'hour')}"


def duration(hours: float) -> str:
    amount, unit = (hours, "hour") if hours >= 1 else (hours * 60, "minute")
    if amount < 1:
        amount, unit = amount * 60, "second"
    text = number(amount, 3 if amount >= 99.5 else 2)
    return f"{text}{NO_BREAK}{unit}{'s' * (text != '1')}"
