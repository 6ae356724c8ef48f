"""The tables that a user fills in and gives back as outage data."""

import pandas as pd

from cases.grid.columns import OUTAGE_COLUMNS
from cases.grid.further_tables import are_wholes
from cases.grid.system import System
from cases.readers.further import DECLARED
from cases.readers.outage_table import HELP_SHEET, outage_template
from cases.saved import StrPath, atomic_file


def template_tables(system: System) -> dict[str, pd.DataFrame]:
    """The outage table, each further table with the rows that the system has, and what the columns mean."""
    tables = {"outages": outage_template(system)}
    for title, declared in DECLARED.items():
        table = getattr(system, title)
        table = table[~are_wholes(table)].reset_index(drop=table.index.name != "name")
        shown = [
            each.name for each in declared if each.name in table and (len(table) or each.name != "optional")
        ]
        tables[title] = table[shown].set_index(shown[0])
    meanings = [
        (title, column.name, "yes" * column.required, column.meaning)
        for title, declared in ({"outages": OUTAGE_COLUMNS} | DECLARED).items()
        for column in declared
        if column.name in (tables[title].index.name, *tables[title])
    ]
    explained = pd.DataFrame(meanings, columns=["table", "column", "required", "meaning"])
    return tables | {HELP_SHEET: explained.set_index("table")}


def write_workbook(tables: dict[str, pd.DataFrame], path: StrPath) -> None:
    """A sheet for each table. Text stays text, even if it starts as a formula does."""
    with atomic_file(path) as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        for title, table in tables.items():
            table.reset_index().to_excel(book, sheet_name=title, index=False, freeze_panes=(1, 1))
            for cells in book.sheets[title].columns:
                width = max(len(str(cell.value or "")) for cell in cells[:100])
                book.sheets[title].column_dimensions[cells[0].column_letter].width = min(width, 90) + 3
                for cell in cells:
                    cell.data_type = "s" if cell.data_type == "f" else cell.data_type
