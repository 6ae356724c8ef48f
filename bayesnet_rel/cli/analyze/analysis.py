"""What `analyze` says of a study: on the terminal, as JSON, and in files."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import bayesnet_rel as br
from bayesnet_rel.cli import _settings
from bayesnet_rel.cli._output import print_table, print_text, write_csv
from bayesnet_rel.cli.analyze import when
from bayesnet_rel.cli.planning import remedies
from bayesnet_rel.report.when import When
from cases.grid.suspicions import suspicions
from sampling.planning import Plan

REPORT, _STUDY, _NETWORK = "report.html", "results.study", "results.network"
_TABLES = ("indices", "buses", "causes", "bus_causes", "components")
FILES = (
    REPORT,
    _settings.FILE,
    _STUDY,
    _NETWORK,
    *(f"{name}.csv" for name in (*_TABLES, *when.TABLES, *remedies.PLAN_TABLES)),
)
_MEANINGS = {
    "lolp": "probability of losing load",
    "edns": "expected demand not supplied",
    "lole": "expected hours with loss",
    "eens": "expected energy not supplied",
    "lolf": "how often a loss begins",
    "lold": "how long a loss lasts",
}
_MOST_BUSES_EXPLAINED = 25
_CAUSES_A_BUS = 3
_LEAST_RISE = 0.02  # of a posterior over its prior, to be named as a cause


class Analysis:
    """A study with its network, where one can be learnt."""

    def __init__(self, study: br.Study, find_plan: Callable[[], Plan] | None = None) -> None:
        self._study, self._when = study, When.of(study)
        self._notes = list(dict.fromkeys([*study.notes, *suspicions(study.system)]))
        if study.system.notes:
            self._notes.append(
                "Parts of the case were left out or changed in reading: see `bayesnet-rel check`."
            )
        self._network: br.Network | None = None
        try:
            self._network = br.learn(study)
        except br.InputError as error:
            self._notes.append(f"No causes are given. {error}")
        self._plan: Plan | None = None
        try:
            self._plan = find_plan() if find_plan else None
        except br.InputError as error:
            self._notes.append(f"No plan is given. {error}")

    def print_tables(self, top: int) -> None:
        study = self._study
        print_text(f"{study.description}\n{study._status()}")
        known = ((name, value) for name, value in study.indices.items() if value is not None)
        rows: Iterable[Sequence[object]] = ((name.upper(), value, _MEANINGS[name]) for name, value in known)
        has_errors = study.lolp.kind == "interval"
        print_table("How often", ["Index", "Value" + " ± standard error" * has_errors, ""], rows, left=3)
        when.print_tables(self._when)
        if len(buses := self._buses.query("lolp > 0").head(top)):
            headers = ["Bus", "LOLP", "EDNS (MW)", "Share of losses", "Likely down when it is lost"]
            rows = (self._bus_row(*each) for each in buses.iterrows())
            print_table("Where", headers, rows, left=len(headers))
        if self._network:
            causes = self._causes.head(top)
            headers = ["Component", "", "Down at any time", "Down during a loss", "Lift"]
            rows = (
                (name, self._described(name), f"{prior:.2g}", f"{posterior:.3f}", f"{lift:.1f}×")
                for name, prior, posterior, lift in causes[["prior", "posterior", "lift"]].itertuples()
            )
            print_table("Why", headers, rows, left=2)
        if self._plan:
            remedies.print_plan(self._plan)
        if self._notes:
            print_text("\n" + "\n".join(f"Note: {note}" for note in self._notes))

    def as_dict(self, top: int) -> dict[str, Any]:
        study = self._study
        facts = ("method", "model", "shedding", "seed", "samples", "evaluations", "converged")
        trust = ("effective_samples", "largest_weight", "solver_failures")
        return {
            "case": study.system.name,
            "load": study.timeline.description,
            **{name: getattr(study, name) for name in (*facts, *trust)},
            "indices": study.indices,
            **when.as_dict(self._when),
            "buses": self._buses,
            "causes": self._causes.head(top) if self._network else [],
            **({"plan": remedies.plan_facts(self._plan)} if self._plan else {}),
            "notes": self._notes,
        }

    def write(self, folder: Path) -> None:
        self._study.save(folder / _STUDY)
        indices = {name: asdict(value) for name, value in self._study.indices.items() if value is not None}
        tables = [pd.DataFrame.from_dict(indices, "index").rename_axis("index"), self._buses]
        if network := self._network:
            network.save(folder / _NETWORK)
            explained = self._buses.query("lolp > 0").index[:_MOST_BUSES_EXPLAINED]
            by_bus = pd.concat({bus: self._causes_at(bus) for bus in explained}, names=["bus"])
            tables += [self._causes, by_bus, network.rank_components()]
        for name, table in zip(_TABLES, tables, strict=False):
            write_csv(table, folder / f"{name}.csv")
        for name, table in remedies.plan_tables(self._plan).items() if self._plan else ():
            write_csv(table, folder / f"{name}.csv")
        when.write(self._study, self._when, folder)
        br.write_report(self._study, network, folder / REPORT, plan=self._plan)

    @cached_property
    def _buses(self) -> pd.DataFrame:
        buses, lolp = self._study.buses, self._study.lolp.value
        buses.insert(0, "given_lol", buses["lolp"] / (lolp or 1.0))
        return buses.sort_values("lolp", ascending=False, kind="stable")

    @cached_property
    def _causes(self) -> pd.DataFrame:
        assert self._network
        return self._network.causes()

    def _causes_at(self, bus: int | str) -> pd.DataFrame:
        """With no warning for a bus that was seldom lost: `attrs` and the standard errors say so."""
        assert self._network
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", br.ReliabilityWarning)
            try:
                return self._network.causes(bus)
            except br.ImpossibleEvidenceError:
                return self._causes.iloc[:0]

    def _bus_row(self, bus: Any, row: pd.Series) -> list[object]:
        named = ""
        if self._network:
            causes = self._causes_at(bus)
            main = causes["posterior"][causes["posterior"] - causes["prior"] > _LEAST_RISE][:_CAUSES_A_BUS]
            named = ", ".join(f"{name} {posterior:.0%}" for name, posterior in main.items())
            named += " (few samples)" * bool(causes.attrs.get("few_samples"))
            named += " (the samples differ)" * bool(causes.attrs.get("contradicted"))
        lolp = br.Estimate.from_stderr(row["lolp"], row["lolp_stderr"])
        edns = br.Estimate.from_stderr(row["edns_mw"], row["edns_stderr"])
        return [bus, lolp, edns, f"{row['given_lol']:6.1%}", named]

    def _described(self, component: str) -> str:
        units, branches = self._study.system.generators, self._study.system.branches
        if component not in units.index and component not in branches.index:
            return str(self._causes.at[component, "state"]) if "state" in self._causes else ""
        if component in units.index:
            return f"{units.at[component, 'pmax_mw']:g} MW at bus {units.at[component, 'bus']}"
        return f"bus {branches.at[component, 'from_bus']} to {branches.at[component, 'to_bus']}"
