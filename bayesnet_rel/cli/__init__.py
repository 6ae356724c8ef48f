"""The `bayesnet-rel` command.

The commands' modules import the numerical libraries inside their functions, so that `--help` answers at once.
"""

import atexit
import gc
import importlib
import warnings
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import Any

import click

from bayesnet_rel import __version__

_BAD_INPUT, _OTHER_FAILURE = 2, 1
_OBJECTS_BETWEEN_COLLECTIONS = 30_000  # at 700, a tenth of the start-up goes on searching the libraries
# "module" or "module:function", in the order that --help lists them. The usual function is `command`.
_COMMANDS = {
    "check": "check",
    "template": "template",
    "convert": "convert",
    "analyze": "analyze",
    "learn": "learn",
    "query": "query",
    "compare": "planning.worth:compare",
    "capacity-credit": "planning.worth:capacity_credit",
    "load-margin": "planning.worth:load_margin",
    "marginal-value": "planning.remedies:marginal_value",
    "reinforce": "planning.remedies:reinforce",
    "maintenance": "surrogates.maintenance",
    "exceedance": "surrogates.exceedance",
    "som": "surrogates.som",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        module, _, function = _COMMANDS[cmd_name].partition(":")
        return getattr(importlib.import_module(f"{__name__}.{module}"), function or "command")

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        known = self.list_commands(ctx)
        if args[0] not in known and not ctx.resilient_parsing:
            from cases.errors import unknown_name

            raise unknown_name("command", args[0], known)
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        ctx.call_on_close(partial(gc.set_threshold, *gc.get_threshold()))
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # spares a last search for garbage
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell("Warning", message)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly when the reader of a pipe has left
            except (OSError, BrokenExecutor) as error:
                _tell("Error", error)
                ctx.exit(_OTHER_FAILURE)
            except ValueError as error:
                from cases import InputError

                if not isinstance(error, InputError):
                    raise
                _tell("Error", error)
                ctx.exit(_BAD_INPUT)


def _tell(label: str, message: object) -> None:
    from bayesnet_rel.cli._output import printable

    click.echo(f"{label}: {printable(message)}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="bayesnet-rel")
def main() -> None:
    """Find how often a power system loses load, where, and why.

    Start with: bayesnet-rel analyze rts24
    """
