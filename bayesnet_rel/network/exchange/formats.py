"""Hand an unrolled network to pgmpy or pomegranate, or write it as BIF or XMLBIF."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesnet_rel.network.exchange.nodes import Node
from cases.errors import InputError, import_extra
from cases.saved import StrPath, atomic_file

# Readers of BIF find these words even inside a longer name.
_KEYWORDS = re.compile("network|variable|probability|property|table|default|discrete|type")
States = Mapping[Node, Sequence[str]]


def to_pgmpy(nodes: Sequence[Node]) -> Any:
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    model = DiscreteBayesianNetwork()
    model.add_nodes_from([node.name for node in nodes])
    model.add_edges_from([(parent.name, node.name) for node in nodes for parent in node.parents])
    for node in nodes:
        table = TabularCPD(
            node.name,
            len(node.states),
            node.table.reshape(-1, len(node.states)).T,
            evidence=[parent.name for parent in node.parents],
            evidence_card=node.table.shape[:-1],
            state_names={each.name: list(each.states) for each in (node, *node.parents)},
        )
        model.add_cpds(table)
    return model


def to_pomegranate(nodes: Sequence[Node]) -> Any:
    distributions = import_extra("pomegranate.distributions", "pomegranate", "to_pomegranate")
    networks = import_extra("pomegranate.bayesian_network", "pomegranate", "to_pomegranate")
    made = {
        node.name: distributions.ConditionalCategorical([node.table])
        if node.parents
        else distributions.Categorical(node.table[None])
        for node in nodes
    }
    edges = [(made[parent.name], made[node.name]) for node in nodes for parent in node.parents]
    model = networks.BayesianNetwork(list(made.values()), edges)
    model.node_names = list(made)
    return model


def write_file(make_nodes: Callable[[], Sequence[Node]], path: StrPath) -> dict[str, str]:
    """Write the format that the suffix names, and return the names that it could not hold as they were."""
    writer = {".bif": _bif, ".xmlbif": _xmlbif, ".bifxml": _xmlbif, ".xml": _xmlbif}.get(
        Path(path).suffix.lower()
    )
    if writer is None:
        raise InputError(f"Cannot tell a format from the name {path}. End it with .bif or .xmlbif.")
    nodes = make_nodes()
    names, states = _names(nodes)
    with atomic_file(path) as file:
        file.writelines(line.encode() + b"\n" for line in writer(nodes, names, states))
    names |= {
        f"{node.name}={own}": f"{names[node.name]}={plain}"
        for node in nodes
        for own, plain in zip(node.states, states[node], strict=True)
        if own != plain
    }
    return {name: plain for name, plain in names.items() if plain != name}


def size_bytes(nodes: Sequence[Node]) -> int:
    """As a BIF file."""
    return sum(len(line) + 1 for line in _bif(nodes, *_names(nodes)))


def _names(nodes: Sequence[Node]) -> tuple[dict[str, str], dict[Node, list[str]]]:
    states = {own: list(_identifiers(own).values()) for own in {tuple(node.states) for node in nodes}}
    return _identifiers([node.name for node in nodes]), {node: states[tuple(node.states)] for node in nodes}


def _identifiers(names: Sequence[str]) -> dict[str, str]:
    """Distinct ASCII identifiers. A name that is one already stays."""
    plain = {}
    for name in names:
        text = (
            unicodedata.normalize("NFKD", re.sub(r"(?<!\w)-(?=\d)", "minus ", name))
            .encode("ascii", "ignore")
            .decode()
        )
        text = _KEYWORDS.sub(lambda word: word[0].capitalize(), re.sub(r"\W+", "_", text).strip("_"))
        plain[name] = text if text[:1].isalpha() else f"N{text}"
    taken = {name for name in names if plain[name] == name}
    for name in names:
        if plain[name] != name:
            choices = itertools.chain([plain[name]], (f"{plain[name]}_{n}" for n in itertools.count(2)))
            plain[name] = next(each for each in choices if each not in taken)
            taken.add(plain[name])
    return plain


def _rows(node: Node, separator: str) -> Iterator[str]:
    """The table, the last parent varying fastest, with every digit."""
    for row in node.table.reshape(-1, len(node.states)):
        yield separator.join(repr(each).removesuffix(".0") for each in row.tolist())


def _bif(nodes: Sequence[Node], names: Mapping[str, str], states: States) -> Iterator[str]:
    yield "network reliability {\n}"
    for node in nodes:
        yield f"variable {names[node.name]} {{"
        yield f"    type discrete [ {len(node.states)} ] {{ {', '.join(states[node])} }};\n}}"
    for node in nodes:
        parents = ", ".join(names[parent.name] for parent in node.parents)
        yield f"probability ( {names[node.name]}{' | ' * bool(parents)}{parents} ) {{"
        combinations = itertools.product(*(states[parent] for parent in node.parents))
        for given, row in zip(combinations, _rows(node, ","), strict=True):
            yield f"    ({', '.join(given)}) {row};" if given else f"    table {row};"
        yield "}"


def _xmlbif(nodes: Sequence[Node], names: Mapping[str, str], states: States) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<BIF VERSION="0.3">\n<NETWORK>\n<NAME>reliability</NAME>'
    for node in nodes:
        outcomes = "".join(f"<OUTCOME>{state}</OUTCOME>" for state in states[node])
        yield f'<VARIABLE TYPE="nature"><NAME>{names[node.name]}</NAME>{outcomes}</VARIABLE>'
    for node in nodes:
        parents = "".join(f"<GIVEN>{names[parent.name]}</GIVEN>" for parent in node.parents)
        yield f"<DEFINITION><FOR>{names[node.name]}</FOR>{parents}<TABLE>"
        yield from _rows(node, " ")
        yield "</TABLE></DEFINITION>"
    yield "</NETWORK>\n</BIF>"
