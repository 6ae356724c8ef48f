"""The flags and the output that the planning commands share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesnet_rel.cli import _options, _output, _settings

if TYPE_CHECKING:
    import pandas as pd

    from cases import System

_FILE = click.Path(dir_okay=False, path_type=Path)
_STANDARDS = (
    click.option("--lole", type=float, metavar="HOURS", help="The standard, in hours with loss."),
    click.option("--lole-days", type=float, metavar="DAYS", help="In days: 0.1 is one day in ten years."),
    click.option("--eens", type=float, metavar="MWH", help="In energy not supplied."),
)
candidates = click.option("--candidates", type=_FILE, metavar="FILE", help="A table of what could be built.")


def standard(command: _options.Command) -> _options.Command:
    return _options._with_flags(command, *_STANDARDS)


def goal(command: _options.Command) -> _options.Command:
    budget = click.option("--budget", type=float, help="The most that the plan may cost.")
    return _options._with_flags(command, budget, *_STANDARDS)


def change(command: _options.Command) -> _options.Command:
    other = click.argument("other", type=_options.CASE, required=False)
    add = click.option(
        "--add", type=_FILE, metavar="FILE", help="A table of what is added, in place of OTHER."
    )
    return _options._with_flags(command, other, add)


def results(command: _options.Command) -> _options.Command:
    """The flags of assess that apply to several systems at once, and those of the output."""
    flags = _options.assessment("checkpoint", "bus_cov"), _options.out, _options.overwrite, _options.as_json
    return _options._with_flags(command, *flags)


def other_system(
    system: "System", other: str | None, add: Path | None, flag: str, names: Iterable[str]
) -> Any:
    """The one change that was asked for. `flag` is the one that gave the `names` to leave out."""
    from cases import InputError

    if sum(map(bool, (other, add, names))) != 1:
        raise InputError(f"Give one change: a second case, --add FILE or {flag} NAME.")
    if not names:
        return _options.read_case(other) if other else add
    from cases.errors import listing
    from cases.grid.system import quietly_replaced

    return quietly_replaced(system.without(*names), name=f"{system.name} without {listing(names, 3)}")


class Output:
    """Claims the folder when it is made, which is before the work."""

    def __init__(
        self, function: str, tables: Iterable[str], out: Path | None, overwrite: bool, as_json: bool
    ) -> None:
        self._function, self._out, self._as_json = function, out, as_json
        self._files = [
            _settings.FILE,
            f"{function}.png",
            *(f"{name}.csv" for name in tables),
        ]
        if out:
            _output.claim_folder(out, self._files, overwrite)

    def give(
        self, result: Any, facts: dict[str, Any], show: Callable[[], None], **tables: "pd.DataFrame"
    ) -> None:
        """`facts` and the `tables` make the JSON object, and `show` prints for people."""
        try:
            if self._as_json:
                trust = {name: getattr(result, name) for name in ("description", "converged", "notes")}
                _output.print_json(facts | tables | trust)
            else:
                _output.print_text(result.description)
                show()
                for note in result.notes:
                    _output.print_text(f"Note: {note}")
        finally:  # a reader that leaves the pipe early must not cost the files
            if self._out:
                self._write(result, self._out, tables)
        if self._out and not self._as_json:
            _output.print_text(f"\nThe results are in {self._out}")

    def _write(self, result: Any, out: Path, tables: dict[str, "pd.DataFrame"]) -> None:
        from matplotlib.figure import Figure

        from bayesnet_rel import plots

        figure = Figure((7.2, 7.2 if self._function == "marginal_value" else 4.2), layout="constrained")
        getattr(plots, self._function)(result, ax=figure.add_subplot())
        with _output.replacing(out, self._files) as folder:
            for name, table in tables.items():
                _output.write_csv(table, folder / f"{name}.csv")
            figure.savefig(folder / f"{self._function}.png", dpi=130)
            _settings.write(folder, out)


def as_row(estimate: Any) -> dict[str, Any]:
    return {name: getattr(estimate, name) for name in ("value", "stderr", "low", "high", "unit", "kind")}


def with_error(value: float, stderr: float) -> str:
    from sampling import Estimate

    return repr(Estimate(value, stderr, value, value)) if stderr > 1e-6 * abs(value) else f"{value:.5g}"
