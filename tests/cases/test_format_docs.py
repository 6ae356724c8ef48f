import re
from pathlib import Path

import pytest

from cases.grid import columns
from cases.tables.headers import matched

PAGE = (Path(__file__).parents[2] / "docs/reference/file-formats.md").read_text(encoding="utf-8")
OUTAGE_NAMES = {each.name for each in columns.OUTAGE_COLUMNS}


@pytest.mark.parametrize(
    ("heading", "declared"),
    [
        ("buses", columns.BUS_COLUMNS),
        ("generators", [each for each in columns.GENERATOR_COLUMNS if each.name not in OUTAGE_NAMES]),
        ("branches", [each for each in columns.BRANCH_COLUMNS if each.name not in OUTAGE_NAMES]),
        ("Outage columns", columns.OUTAGE_COLUMNS),
    ],
)
def test_the_docs_list_every_column_and_only_spellings_that_work(heading, declared):
    section = PAGE.split(f"### {heading}\n")[1].split("\n#")[0]
    rows = [line.split("|")[1:-1] for line in section.splitlines() if re.match(r"\| \**`", line)]
    listed = set(re.findall(r"`(\w+)`", "".join(row[0] for row in rows)))
    assert listed <= {each.name for each in declared}
    assert listed >= {each.name for each in declared if not each.only_if_given}
    for names, *_, spellings in rows:
        for spelling in filter(str.strip, re.split("[,;]", spellings)):
            assert f"`{matched([spelling], declared, 'docs')[0].column.name}`" in names
