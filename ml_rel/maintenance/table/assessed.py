"""One row of the table of outages."""

from typing import NamedTuple

import numpy as np


class Assessed(NamedTuple):
    """The indices under one outage. An index of 0 that is not proved has a standard error of NaN."""

    lolp: float
    lolp_stderr: float
    edns_mw: float
    edns_stderr: float
    base_shed_mw: float
    samples: int
    own_search: bool
    solver_failures: int

    def reaches(self, cov: float) -> bool:
        return (self.lolp_stderr <= cov * self.lolp) & (self.edns_stderr <= cov * self.edns_mw)


EXCLUDED = Assessed(np.nan, np.nan, np.nan, np.nan, np.nan, 0, False, 0)  # failed the pre-check
