"""What `analyze` says after the indices: on the terminal, as JSON, and in files."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bayesnet_rel.cli._output import print_table, print_text, write_csv
from bayesnet_rel.cli.analyze import NETWORK, REPORT, STUDY, TABLES, when
from bayesnet_rel.cli.planning import remedies
from bayesnet_rel.network import learn
from bayesnet_rel.plots.drawing.causes import labelled
from bayesnet_rel.plots.drawing.words import NO_BREAK
from bayesnet_rel.report.answers import Answers
from cases.errors import InputError
from cases.saved import atomic_file
from sampling.planning import Plan
from sampling.results.estimate import Estimate
from sampling.study import Study

_MOST_BUSES_EXPLAINED = 25
_CAUSES_A_BUS = 3


class Analysis:
    """A study with its network and its plan, where it can have them."""

    def __init__(self, study: Study, find_plan: Callable[[], Plan] | None = None) -> None:
        self._study, self._plan, network, remarks = study, None, None, []
        if study.system.notes:
            remarks.append("Parts of the case were left out or changed in reading: see `bayesnet-rel check`.")
        if study.lolp.value:
            try:
                network = learn(study)
            except InputError as error:
                remarks.append(f"No causes are given. {error}")
        elif study.lolp.high:
            remarks.append("Without a loss there are no causes to find.")
        else:
            remarks.append("This system cannot lose load: every state that can occur is served.")
        try:
            self._plan = find_plan() if find_plan else None
        except InputError as error:
            remarks.append(f"No plan is given. {error}")
        self._answers = Answers(study, network)
        self._notes = list(dict.fromkeys([*study.notes, *self._answers.suspicions, *remarks]))

    def print_tables(self, top: int) -> None:
        answers = self._answers
        when.print_tables(answers.when)
        if len(buses := answers.buses.head(top)):
            headers = ["Bus", "LOLP", "EDNS (MW)", "Share of losses", "Likely causes"]
            headers = headers if answers.network else headers[:-1]
            rows = (self._bus_row(*each)[: len(headers)] for each in buses.iterrows())
            print_table("Where", headers, rows, left=len(headers))
        if (causes := answers.all_causes(None)) is not None:
            shown = labelled(causes.head(top))[["prior", "posterior", "lift"]]
            cells = (
                (name, self._described(name), f"{prior:.2g}", f"{posterior:.3f}", f"{lift:.1f}×")
                for name, prior, posterior, lift in shown.itertuples()
            )
            title = "Why" + " (few samples)" * bool(causes.attrs.get("few_samples"))
            title += " (the samples differ)" * bool(causes.attrs.get("contradicted"))
            print_table(title, ["Cause", "", "At any time", "During a loss", "Lift"], cells, left=2)
        if self._plan:
            remedies.print_plan(self._plan)
        if self._notes:
            print_text("\n" + "\n".join(f"Note: {note}" for note in self._notes))

    def as_dict(self, top: int) -> dict[str, Any]:
        study, causes = self._study, self._answers.all_causes(None)
        facts = ("method", "model", "shedding", "seed", "samples", "evaluations", "converged")
        trust = ("effective_samples", "largest_weight", "solver_failures")
        return {
            "case": study.system.name,
            "load": study.timeline.description,
            **{name: getattr(study, name) for name in (*facts, *trust)},
            "indices": study.indices,
            **when.as_dict(self._answers.when),
            "buses": self._buses,
            "causes": [] if causes is None else causes.head(top),
            **({"plan": remedies.plan_facts(self._plan)} if self._plan else {}),
            "notes": self._notes,
        }

    def write(self, folder: Path) -> None:
        from bayesnet_rel.report.page import render

        study, answers = self._study, self._answers
        study.save(folder / STUDY)
        indices = study.indices | answers.when.indices
        known = {name: asdict(value) for name, value in indices.items() if value is not None}
        tables = [pd.DataFrame.from_dict(known, "index").rename_axis("index"), self._buses]
        if network := answers.network:
            network.save(folder / NETWORK)
            explained = list(answers.causes(list(answers.buses.index[:_MOST_BUSES_EXPLAINED])))
            by_bus = {bus: answers.all_causes(bus) for bus in explained}
            stacked = pd.concat(by_bus, names=["bus"]) if by_bus else None
            tables += [answers.all_causes(None), stacked, answers.components]
        named = dict(zip(TABLES, tables, strict=False))
        for name, table in (named | (remedies.plan_tables(self._plan) if self._plan else {})).items():
            if table is not None:
                write_csv(table, folder / f"{name}.csv")
        when.write(study, answers.when, folder)
        with atomic_file(folder / REPORT) as file:
            file.write(render(answers, plan=self._plan).encode())

    @cached_property
    def _buses(self) -> pd.DataFrame:
        buses, lolp = self._study.buses, self._study.lolp.value
        buses.insert(0, "given_lol", buses["lolp"] / (lolp or 1.0))
        return buses.sort_values("lolp", ascending=False, kind="stable")

    def _bus_row(self, bus: Any, row: pd.Series) -> list[object]:
        named = ""
        if (causes := self._answers.causes([bus]).get(bus)) is not None:
            main = causes["posterior"].head(_CAUSES_A_BUS)
            named = ", ".join(f"{name} {posterior:.0%}" for name, posterior in main.items())
            named += " (few samples)" * bool(causes.attrs.get("few_samples"))
            named += " (the samples differ)" * bool(causes.attrs.get("contradicted"))
        lolp = Estimate.from_stderr(row["lolp"], row["lolp_stderr"])
        edns = Estimate.from_stderr(row["edns_mw"], row["edns_stderr"])
        return [bus, lolp, edns, f"{row['share']:6.1%}", named]

    def _described(self, name: str) -> str:
        return self._answers.described[name].replace(NO_BREAK, " ").replace(" unit at", " at")
