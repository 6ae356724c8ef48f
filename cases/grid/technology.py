"""What kind of generation each unit is, from whatever its table says."""

import re

import pandas as pd

from cases.grid.cells import as_text

WEATHER_DRIVEN = ("wind", "solar")
_OTHER_HEADERS = re.compile(
    r"(?i)(unit|gen|generator|plant|fuel|resource|primary)?[ _]*(type|fuel)|carrier|kind|tech\w*|category"
    r"|prime[ _]*mover|energy[ _]*source[ _]*1?"
)
_WORDS = {
    # WT, WS and W1 to W4 are MATPOWER's turbines, WP is pandapower's, and WND, SUN and WAT are the EIA's.
    "wind": r"(?:on|off)?(?:shore)?wind|wnd|w[tsp1-4]",
    "solar": r"solar|(?:rt|d)?pv|photovoltaics?|csp|sun",
    "storage": r"storage(?!.hydro)|batter(?:y|ies)|b?ess|pumped|phs|caes|flywheel",
    "hydro": r"hydro\w*|ror|run.of.river|water|wat|hy",
}
_KINDS = {kind: re.compile(rf"(?i)(?<![^\W_])(?:{words})(?![^\W\d_])") for kind, words in _WORDS.items()}


def technologies(units: pd.DataFrame) -> pd.Series:
    """By unit: "wind", "solar", "hydro", "storage", any other word of `technology` in lower case, or "".

    Where that column is absent or empty, one such as `type`, `fuel` or `carrier` may show the first four.
    """
    found = pd.Series("", units.index, dtype=object)
    others = [header for header in units if _OTHER_HEADERS.fullmatch(header) and header != "technology"]
    for header in ["technology"] * ("technology" in units) + others:
        texts = units[header].map(as_text)
        meant = {text: _kind(text) or (text.lower() if header == "technology" else "") for text in set(texts)}
        found = found.where(found != "", texts.map(meant))
    return found


def _kind(text: str) -> str:
    return next((kind for kind, words in _KINDS.items() if words.search(text)), "")
