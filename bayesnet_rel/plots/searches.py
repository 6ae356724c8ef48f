"""How efficiently a search finds losses, beside Monte Carlo."""

from matplotlib.axes import Axes

from bayesnet_rel.plots.drawing.style import BLUE, VERMILION, axes
from cases.errors import InputError
from sampling import Study


def search_efficiency(study: Study, *, ax: Axes | None = None) -> Axes:
    """The share λ of each generation that loses load at the peak, and the share that are new losses.

    >>> import bayesnet_rel as br
    >>> from bayesnet_rel import plots
    >>> plots.search_efficiency(br.assess(br.load_case("rbts"), "ga", samples=1500)).get_xlabel()
    'Generation'
    """
    if not (isinstance(study, Study) and "generations" in study.tables):
        raise InputError("Only a search has generations. Give a study by the method ga, pso, acs or ais.")
    table, ax = study.tables["generations"], axes(ax)
    for prefix, name, colour in (
        ("", study.method.upper(), BLUE),
        ("monte_carlo_", "Monte Carlo", VERMILION),
    ):
        for column, meaning, line in (("efficiency", "losses", "-"), ("new_efficiency", "new losses", "--")):
            marker = "o" if len(table) == 1 else ""
            label = f"{name}: {meaning}"
            ax.plot(table[prefix + column], color=colour, linestyle=line, marker=marker, lw=1.2, label=label)
    ax.set(xlabel="Generation", ylabel="Sampling efficiency λ", ylim=(0, 1.02))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax
