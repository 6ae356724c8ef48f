"""The docs as a site. The pages are plain Markdown, so that they also read well in the repository."""

import importlib
import re

project = "bayesnet-rel"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_title, html_show_copyright = "furo", project, False
default_role = "code"
myst_heading_anchors = 4
autodoc_typehints = "none"
autodoc_member_order = "bysource"

_PACKAGES = ("bayesnet_rel", "bayesnet_rel.plots", "sampling", "som_rel", "ml_rel")


def _contents(index: str) -> str:
    """The side bar: each part of the index page, with the pages that it links to."""
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {part.splitlines()[0]}\n\n"
        + "\n".join(re.findall(r"\]\((\S+)\.md\)", part))
        + "\n```\n"
        for part in index.split("\n## ")[1:]
    )


def _docstrings() -> str:
    """Each thing once, under the first package that offers it."""
    text, seen = "", []
    for package in _PACKAGES:
        module = importlib.import_module(package)
        left_out = [name for name in module.__all__ if any(getattr(module, name) is each for each in seen)]
        seen += [getattr(module, name) for name in module.__all__]
        text += (
            f"\n## `{package}`\n\n```{{eval-rst}}\n.. automodule:: {package}\n   :members:\n"
            f"   :inherited-members: tuple, Exception\n   :exclude-members: {', '.join(['plots', *left_out])}"
            "\n```\n"
        )
    return text


def _complete(_: object, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] += _contents(source[0])
    if page == "reference/docstrings":
        source[0] = source[0].splitlines()[0] + "\n" + _docstrings()


def _as_fields(_: object, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """A docstring lists arguments as `name: meaning`, which becomes a field list."""
    text = re.sub(r"^([a-z_]+(?:, [a-z_]+)*): ", r":\1: ", "\n".join(lines), flags=re.MULTILINE)
    lines[:] = text.splitlines()


def _is_internal(_: object, kind: str, name: str, thing: object, skip: bool, options: object) -> bool:
    is_foreign = str(getattr(thing, "__module__", "")).startswith("sklearn") or name.endswith("_request")
    return skip or is_foreign or (thing.__doc__ or "").startswith("Internal")


def setup(app) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _as_fields)
    app.connect("autodoc-skip-member", _is_internal)
