"""What `analyze` says of days, weather years, bad periods and events."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from bayesnet_rel.cli._output import print_table, write_csv
from bayesnet_rel.cli.analyze import TIME_TABLES
from bayesnet_rel.report.when import MEANINGS, When
from cases.errors import InputError
from sampling.study import Study


def print_tables(when: When) -> None:
    if when.indices:
        rows = ((MEANINGS[name][0], value, MEANINGS[name][1]) for name, value in when.indices.items())
        print_table(
            "Days and bad periods" if "cvar_95" in when.indices else "Days",
            ["Index", "Value", ""],
            rows,
            left=3,
        )
    for title, corner, table in (
        ("By weather year", "Year", when.year_rows()),
        ("Events", "", when.event_rows()),
    ):
        if table:
            headers = [corner, *next(iter(table.values()))]
            print_table(
                title, headers, ((label, *row.values()) for label, row in table.items()), left=len(headers)
            )


def as_dict(when: When) -> dict[str, Any]:
    tables = {"years": when.years, "event_sizes": when.event_sizes}
    return when.indices | {name: table for name, table in tables.items() if table is not None}


def write(study: Study, when: When, folder: Path) -> None:
    tables = study.tables | ({} if when.years is None else {"years": when.years})
    if study.timeline.hours > 1:
        with suppress(InputError):
            tables["hours"] = study.hours
    for name in tables.keys() & TIME_TABLES:
        write_csv(tables[name], folder / f"{name}.csv")
