"""The one family of errors for bad input, and the helpers that word them."""

import difflib
import importlib
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    >>> import bayesnet_rel as br
    >>> try:
    ...     br.load_case("rbts").without("L99")
    ... except br.InputError as error:
    ...     print(error)
    Unknown component 'L99'. Did you mean 'L9'?
    """


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


class ReliabilityWarning(UserWarning):
    """Something in the data or in a result deserves a look before the numbers are trusted.

    >>> import warnings, bayesnet_rel as br
    >>> with warnings.catch_warnings(action="error", category=br.ReliabilityWarning):
    ...     br.assess(br.load_case("rts24"), "crude", load=0.5, samples=100)
    Traceback (most recent call last):
    cases.errors.ReliabilityWarning: No loss was seen in 100 samples, so the indices are only upper bounds.
    """


def warn(message: str) -> None:
    """Give a ReliabilityWarning."""
    warnings.warn(message, ReliabilityWarning, stacklevel=3)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Gives a list that, after the block, holds its ReliabilityWarnings. They are raised at its end."""
    texts: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ReliabilityWarning)
            yield texts
    finally:
        for each in caught:
            if each.category is not ReliabilityWarning:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif str(each.message) not in texts:
                texts.append(str(each.message))
                warnings.warn(each.message, stacklevel=4)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names joined by commas, cut short when there are many."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(number: int, noun: str) -> str:
    """Such as "1 bus" or "1,200 buses"."""
    ending = "" if number == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{number:,} {noun}{ending}"


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, offering the closest ones."""
    by_folded = {str(each).casefold(): str(each) for each in known}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=3, cutoff=0.65)
    if close:
        remedy = "Did you mean " + " or ".join(repr(by_folded[each]) for each in close) + "?"
    else:
        remedy = f"Choose from {listing(by_folded.values(), 12)}."
    return InputError(f"Unknown {kind} {str(name)!r}. {remedy}")


def whole_number(argument: str, value: object, least: int = 1) -> int:
    """`value` as an int, so that 1e6 is accepted and 2.5 is not."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= least:
            return int(value) if isinstance(value, numbers.Integral) else int(number)
    raise InputError(f"{argument} must be a whole number of at least {least}, not {value!r}.")


def fraction(argument: str, value: object) -> float:
    """`value` as a float strictly between 0 and 1."""
    if isinstance(value, numbers.Real) and 0 < float(value) < 1:
        return float(value)
    raise InputError(f"{argument} must lie between 0 and 1, such as 0.05 for 5 %, not {value!r}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say in one sentence how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{purpose} needs {module}: run pip install ".[{extra}]" in your clone of bayesnet-rel.'
        ) from error
