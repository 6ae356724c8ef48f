"""From a CSV file or a workbook to a table with known columns."""
