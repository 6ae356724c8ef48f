"""The names, signatures and flags that users' programs rely on."""

import dataclasses
import importlib
import inspect
import os
import re
from pathlib import Path

import click
import pytest

from bayesnet_rel.cli import main

PINNED = Path(__file__).with_name("public_api.txt")
API_PAGE = (Path(__file__).parents[1] / "docs/reference/api.md").read_text(encoding="utf-8")
PACKAGES = ("cases", "opf_rel", "sampling", "som_rel", "ml_rel", "bayesnet_rel", "bayesnet_rel.plots")
INTERNAL_MEMBERS = set(re.findall(r"`(\w+)`", API_PAGE.split("talk to each other:")[1].split("##")[0]))
PUBLIC = {
    f"{package}.{name}": getattr(module, name)
    for package, module in zip(PACKAGES, map(importlib.import_module, PACKAGES), strict=True)
    for name in module.__all__
}
# Users receive these and never make them, so their constructors are not promised.
RESULTS = (
    "Study",
    "Network",
    "Result",
    "Audit",
    "Map",
    "Classifier",
    "Surrogate",
    "Bound",
    "Error",
    "Warning",
)


def signature(function):
    whole = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in whole.parameters.values() if each.name != "self"]
    return str(whole.replace(parameters=bare, return_annotation=whole.empty))


def members(kind):
    """Those that we wrote, and not those that scikit-learn or Python add."""
    ours = [base for base in kind.__mro__ if base.__module__.split(".")[0] in PACKAGES]
    names = {name for base in ours for name in vars(base) if not re.fullmatch(r"_.*|set_\w+_request", name)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    return {name: getattr(kind, name, None) for name in sorted(names - INTERNAL_MEMBERS)}


def python_lines():
    first_names = {}
    for name, value in PUBLIC.items():
        if (first := first_names.setdefault(id(value), name)) != name:
            yield f"{name} = {first}"
        elif inspect.isclass(value):
            is_made_by_users = not name.endswith(RESULTS) and not getattr(value, "_is_protocol", False)
            yield name + (signature(value) if is_made_by_users else "")
            for member, each in members(value).items():
                yield f"{name}.{member}" + (
                    signature(each) if inspect.isfunction(each) or inspect.ismethod(each) else ""
                )
        else:
            yield name + (signature(value) if callable(value) else "")


def command_lines():
    context = click.Context(main)
    for name in sorted(main.list_commands(context)):
        for each in main.get_command(context, name).params:
            takes_value = not getattr(each, "is_flag", False)
            default = (
                f" = {each.default}" if takes_value and isinstance(each.default, str | int | float) else ""
            )
            yield f"bayesnet-rel {name} {' '.join(each.opts + each.secondary_opts)}{default}"


def test_the_public_surface_is_as_pinned():
    lines = [*python_lines(), *command_lines()]
    if os.environ.get("UPDATE_PUBLIC_API"):
        PINNED.write_text("\n".join(lines) + "\n", encoding="utf-8")
    assert lines == PINNED.read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_is_on_the_api_page(name):
    assert ">>>" in inspect.getdoc(PUBLIC[name])
    assert re.search(rf"[`.]{name.rpartition('.')[2]}`", API_PAGE)
