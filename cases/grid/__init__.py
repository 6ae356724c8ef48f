"""The `System`: its tables, their columns, and the checks on them."""
