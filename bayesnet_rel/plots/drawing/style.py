"""What all plots share: colours, a fresh Axes, and users' names as plain text."""

from matplotlib.axes import Axes

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION = "#0072B2", "#D55E00"
GREY, INK = "#9AA0A6", "#202124"


def axes(ax: Axes | None, width_in: float = 6.4, height_in: float = 4.0) -> Axes:
    """`ax`, or the Axes of a new figure of this size."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(width_in, height_in), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object) -> str:
    """Text that matplotlib draws as it stands, not as mathematics."""
    return str(name).replace("$", r"\$")
