"""A network in a few lines, for the prompt and the notebook."""

import html

from bayesnet_rel.network.answers.causes import causes_table, labels
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence
from cases.errors import counted

_CAUSES = 4


def as_text(parts: Parts) -> str:
    facts = _facts(parts)
    width = max(map(len, facts))
    lines = [*(f"{name:{width}}  {text}" for name, text in facts.items()), *parts.about["assumptions"]]
    return "\n  ".join([_heading(parts), *lines])


def as_html(parts: Parts) -> str:
    rows = "".join(
        f"<tr><th>{name}</th><td style='text-align:left'>{html.escape(text)}</td></tr>"
        for name, text in _facts(parts).items()
    )
    remarks = "".join(f"<p><small>{html.escape(text)}</small></p>" for text in parts.about["assumptions"])
    return f"<p><b>{html.escape(_heading(parts))}</b></p><table>{rows}</table>{remarks}"


def _heading(parts: Parts) -> str:
    return f"Network of {parts.about['description']}"


def _facts(parts: Parts) -> dict[str, str]:
    inference, prior, lol = parts.inference, parts.prior, Evidence(lost={ANYWHERE: True})
    names, buses = inference.variables.components, inference.variables.buses
    sizes = f"{counted(len(names), 'component')}, {counted(len(buses), 'bus')}"
    facts = {"Structure": f"{parts.about['structure']}; {sizes}"}
    try:
        probability = float(inference.likelihood(lol, prior))
    except TooLargeError:
        return facts
    facts["P(LOL)"] = f"{probability:.3g}"
    if probability:
        causes = causes_table(parts, lol).head(_CAUSES)
        causes = causes[(causes["posterior"] - causes["prior"]).round(11) > 0]
        named = (
            f"{name} {posterior:.2g}"
            for name, posterior in zip(labels(causes), causes["posterior"], strict=True)
        )
        facts["Likely in a loss" if "state" in causes else "Down in a loss"] = ", ".join(named)
    return {name: text for name, text in facts.items() if text}
