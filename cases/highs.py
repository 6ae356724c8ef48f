"""The one way in which HiGHS is started."""

from typing import Any


def quiet_highs() -> Any:
    """On one thread. HiGHS fixes its thread count at its first run, and then refuses any caller's other."""
    import highspy

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    if solver.run() == highspy.HighsStatus.kError:  # an earlier caller has fixed another count
        solver.setOptionValue("threads", 0)
    return solver
