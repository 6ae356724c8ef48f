"""Turn a study, or a user's own table of outage records, into facts and records."""

import os
from typing import TypeAlias

import pandas as pd

from bayesnet_rel.network.learning.discretise import Facts
from bayesnet_rel.network.learning.from_records.columns import Reading, read_observations
from bayesnet_rel.network.learning.from_records.facts import from_observations
from bayesnet_rel.network.learning.from_records.outage_log import OutageLog
from bayesnet_rel.network.learning.studies import from_study
from bayesnet_rel.network.structure.records import Records
from cases.errors import InputError
from cases.grid.system import System, require_system
from sampling.study import Study

Source: TypeAlias = Study | pd.DataFrame | OutageLog | str | os.PathLike[str]


def read_source(
    source: Source, system: System | None, reading: Reading | None = None
) -> tuple[Facts, Records]:
    if isinstance(source, OutageLog):
        source = source.records()
    if isinstance(source, pd.DataFrame | str | os.PathLike):
        known = None if system is None else require_system(system)
        return from_observations(read_observations(source, known, reading or Reading()), known)
    if not isinstance(source, Study):
        raise InputError(
            f"A network is learnt from a Study, a DataFrame or a CSV file, not a {type(source).__name__}. "
            "Make a study with assess()."
        )
    if system is not None:
        raise InputError("system= goes with a table of records. A study knows its system: leave it out.")
    if reading and any(reading):
        raise InputError("target= and columns= go with a table of records. For a study, leave them out.")
    return from_study(source)
