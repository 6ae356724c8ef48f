"""The grid, with its risks and the causes of a loss."""

from matplotlib.axes import Axes

from bayesnet_rel.network import Network
from bayesnet_rel.network.network import Bus
from bayesnet_rel.plots.drawing.arguments import required
from bayesnet_rel.plots.drawing.causes import causes_by_bus, main_causes, require_same_system
from bayesnet_rel.plots.drawing.charts import heading
from bayesnet_rel.plots.drawing.diagram import Diagram
from bayesnet_rel.plots.drawing.shapes import canvas, paint
from bayesnet_rel.plots.drawing.words import loss_at, shortened
from cases.errors import InputError
from cases.grid.system import System, bus_position
from sampling.study import Study

_SIDE_IN = 7.2


def grid(
    study: Study | System, network: Network | None = None, *, bus: Bus = None, ax: Axes | None = None
) -> Axes:
    """The grid with its buses coloured by risk. With `network`, the causes of a loss at `bus` are lit up.

    Without `bus`, the loss is any loss. A System in place of the study draws the grid alone. Buses stand
    at their `map_x` and `map_y`, or are laid out automatically. Of a grid of over 120 buses, only the part
    round the loss, its causes and the buses most at risk is drawn.

    >>> import bayesnet_rel as br
    >>> study = br.assess(br.load_case("rbts"))
    >>> br.plots.grid(study, br.learn(study), bus=6).get_title("left")
    'rbts: what is down when bus 6 loses load'
    """
    system = study if isinstance(study, System) and network is None else required(study, Study).system
    title, causes, labels = shortened(system.name, 24), {}, system.buses.index
    if network is not None:
        require_same_system(system, required(network, Network))
        bus = None if bus is None else labels[bus_position(labels, bus)]
        causes = causes_by_bus(network, [None]) if bus is None else {bus: main_causes(network.causes(bus))}
        title += f": what is down when {loss_at(bus)}" if causes else ": no loss was seen"
    elif bus is not None:
        raise InputError(
            "The causes of a loss at a bus come from the network: grid(study, learn(study), bus=...)."
        )
    is_own_figure = ax is None
    ax, width, height = canvas(ax, _SIDE_IN, _SIDE_IN)
    diagram = Diagram(study, causes, width, height)
    if is_own_figure and (figure := ax.get_figure(root=True)):
        figure.set_figheight(_SIDE_IN - (height - diagram.height) / 72)
    nodes = [shape for shapes in diagram.buses.values() for shape in shapes]
    paint(ax, [*diagram.background, *diagram.highlight(bus, causes.get(bus)), *nodes], width, diagram.height)
    heading(ax, title)
    return ax
