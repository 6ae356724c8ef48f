"""The largest input that is read. Each limit is about ten times the largest public case."""

from cases.errors import InputError

MOST_BYTES = 256 * 2**20  # of a file, and of what a workbook or a .mat file unpacks to
MOST_CELLS = 30_000_000  # of one table or matrix
MOST_BUSES = 1_000_000
MOST_UNITS = 200_000
MOST_BRANCHES = 2_000_000


def refuse_beyond(amount: int, most: int, source: object, what: str) -> None:
    """Raise if `source` holds more than `most` of `what`."""
    if amount > most:
        raise InputError(
            f"{source} holds more than {most:,} {what}, the most that is read. Check that it is the right "
            "file, or cut it down to the part that you study."
        )
