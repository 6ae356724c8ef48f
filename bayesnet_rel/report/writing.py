"""`write_report`. What it draws with is imported on the first call."""

from pathlib import Path

from bayesnet_rel.network import Network
from cases.errors import InputError
from cases.saved import StrPath, atomic_file
from sampling.planning import MarginalValue, Plan
from sampling.study import Study

_MARK = b'<meta name="generator" content="bayesnet-rel'


def write_report(
    study: Study | None,
    network: Network | None,
    path: StrPath,
    *,
    fresh: Study | None = None,
    value: MarginalValue | None = None,
    plan: Plan | None = None,
) -> Path:
    """Write one HTML file: how bad, when, where, why, what would help, and how far to trust it.

    `network` is `learn(study)`, or None for a report without causes. It is validated against `fresh`, the
    same study with another seed. By default that is drawn here if it is quick; if not, the network is
    compared with the study's own states, and the report says so. Only an earlier report is ever replaced.
    `value` and `plan` come from `marginal_value` and `reinforce`. The first is found here if that is quick.
    With None for `study`, the page is of the network alone, as for one learnt from records.

    >>> import bayesnet_rel as br
    >>> study = br.assess(br.load_case("rbts"))
    >>> path = br.write_report(study, br.learn(study), getfixture("tmp_path") / "rbts.html")
    >>> "What would help" in path.read_text(encoding="utf-8")
    True
    """
    from bayesnet_rel.plots.drawing.arguments import required
    from bayesnet_rel.plots.drawing.causes import require_same_system
    from bayesnet_rel.report.answers import Answers
    from bayesnet_rel.report.of_network import render_network
    from bayesnet_rel.report.page import render

    if study is not None:
        required(study, Study)
    if study is None or network is not None:
        required(network, Network)
    if study and network:
        require_same_system(study.system, network)
    if fresh is not None:
        required(fresh, Study)
    target = Path(path)
    if target.is_file():
        with target.open("rb") as earlier:
            start = earlier.read(1024)
        if start and _MARK not in start:
            raise InputError(f"{path} exists and is not a report. Choose another name, or delete it first.")
    with atomic_file(target) as file:
        if study:
            file.write(render(Answers(study, network), fresh, value, plan).encode())
        elif network:
            file.write(render_network(network).encode())
    return target
