"""The settings file: a command's flags kept as TOML, so that a study can be run again."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any

import click

from bayesnet_rel import __version__

FILE = "settings.toml"
# These say where and how a run is carried out, and cannot change its result.
_NOT_WRITTEN = ("settings", "out", "overwrite", "json", "checkpoint", "workers", "scheduler")


class NameOrFile(click.ParamType):
    """Text that names a file, unless it is one of `names` or, where allowed, a number."""

    name = "text"

    def __init__(self, *names: str, numbers: bool = False) -> None:
        self.names, self._numbers = names, numbers

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return float(value) if self._numbers else str(value)
        except ValueError:
            return value


def read(context: click.Context, _parameter: click.Parameter, path: Path | None) -> None:
    """Make the file's values the command's defaults, so that a flag on the command line still wins."""
    if path is None:
        return
    path = path / FILE if path.is_dir() else path
    table, commands = _parsed(path), _commands(context)
    sections = {name: table.pop(name) for name in commands if isinstance(table.get(name), dict)}
    of_any_command = {key for command in commands.values() for key in _parameters(command)}
    values = _checked(table, of_any_command, path)
    for name, section in sections.items():
        checked = _checked(section, set(_parameters(commands[name])), path)
        values |= checked if name == context.info_name else {}
    context.default_map = {
        str(parameter.name): _default(context, parameter, values[key], path)
        for key, parameter in _parameters(context.command).items()
        if key in values
    }


def write(folder: Path, home: Path) -> None:
    """Write the running command's settings into `folder`, with paths as seen from `home`."""
    from cases.saved import atomic_file

    context = click.get_current_context()
    lines = [f"# Run again with: bayesnet-rel {context.info_name} --settings {FILE}"]
    lines += [f"# Written by version {__version__}. Paths start from this file's folder."]
    for key, parameter in _parameters(context.command).items():
        value = context.params.get(str(parameter.name))
        if key in _NOT_WRITTEN or value is None or value == ():
            continue
        values = [
            _seen_from(home, each) if _is_file(parameter, each) else each
            for each in (value if isinstance(value, tuple) else [value])
        ]
        text = json.dumps(values if isinstance(value, tuple) else values[0], ensure_ascii=False)
        lines.append(f"{key} = {'inf' if text == 'Infinity' else text}")  # otherwise JSON's values are TOML's
    with atomic_file(folder / FILE) as file:
        file.write("\n".join([*lines, ""]).encode(errors="replace"))


def _parsed(path: Path) -> dict[str, Any]:
    from cases.errors import InputError

    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the settings {path} ({error.strerror}). Check the path.") from error
    except ValueError as error:
        raise InputError(
            f'{path} is not a settings file: {error}. Write lines such as case = "rts24" and cov = 0.02 '
            "in UTF-8, with text in quotes and / in paths."
        ) from error


def _commands(context: click.Context) -> dict[str, click.Command]:
    group: Any = context.find_root().command
    return {name: group.get_command(context, name) for name in group.list_commands(context)}


def _parameters(command: click.Command) -> dict[str, click.Parameter]:
    """By their names in a file: `bus_cov` for --bus-cov."""
    keys = {max(each.opts, key=len).lstrip("-").replace("-", "_"): each for each in command.params}
    return {key: each for key, each in keys.items() if key != "settings"}


def _checked(table: dict[str, Any], known: set[str], path: Path) -> dict[str, Any]:
    from cases.errors import InputError, unknown_name

    values = {key.replace("-", "_").lower(): value for key, value in table.items()}
    for key in values:
        if key not in known:
            raise InputError(f"{path}: {unknown_name('setting', key, sorted(known))}")
    if len(values) < len(table):
        raise InputError(f"{path} gives one setting in two spellings. Keep one.")
    return values


def _default(context: click.Context, parameter: click.Parameter, value: Any, path: Path) -> Any:
    """The value as it would be typed, so that it passes the checks of the command line."""
    from cases.errors import InputError

    many = parameter.multiple or parameter.nargs != 1
    texts = []
    for each in value if many and isinstance(value, list) else [value]:
        if isinstance(each, list | dict):
            raise InputError(f"{path}: {parameter.name} takes one number or text, not {each!r}.")
        text = str(int(each) if isinstance(each, float) and each.is_integer() else each)
        try:
            is_file = _is_file(parameter, parameter.type.convert(text, parameter, context))
        except click.BadParameter as error:
            raise InputError(f"{path}: {parameter.name}: {error.message}") from error
        texts.append(_beside(path, text) if is_file else text)
    return texts if many else texts[0]


def _is_file(parameter: click.Parameter, value: object) -> bool:
    if isinstance(parameter.type, NameOrFile):
        return isinstance(value, str) and value.lower() not in parameter.type.names
    return isinstance(parameter.type, click.Path)


def _beside(settings: Path, text: str) -> str:
    return os.path.join(settings.parent if settings.parent != Path() else "", os.path.expanduser(text))


def _seen_from(home: Path, file: str | Path) -> str:
    whole = Path(file).expanduser().resolve()
    try:
        return Path(os.path.relpath(whole, home.resolve())).as_posix()
    except ValueError:  # on another drive
        return whole.as_posix()
