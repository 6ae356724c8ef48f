"""Draw readme.png and the pictures of docs/how-to/plots-and-report.md: python docs/images/draw.py"""

from pathlib import Path

from matplotlib import pyplot
from PIL import Image

import bayesnet_rel as br

system = br.load_case("rts24")
peak, half = br.assess(system), br.assess(system, load=0.5)
network = br.learn(peak)


def save(figure, name):
    path = Path(__file__).with_name(f"{name}.png")
    figure.savefig(path, dpi=130, bbox_inches="tight", pad_inches=0.15)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(path, optimize=True)


figure = pyplot.figure(figsize=(12.4, 5.8), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[1.08, 1], wspace=0.03)
br.plots.grid(peak, network, bus=13, ax=left.subplots())
above, below = right.subplots(2, height_ratios=[5, 6], gridspec_kw={"hspace": 0.08})
br.plots.bus_ranking(peak, index="lole_h", top=5, ax=above)
br.plots.causes(network, bus=13, system=system, top=5, ax=below)
save(figure, "readme")

save(br.plots.network(network, system=system).figure, "network-layers")

figure = pyplot.figure(figsize=(13, 4.2), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[1.8, 1])
br.plots.heat_map(network, top=8, ax=left.subplots())
br.plots.comparison(peak, half, labels=("Peak load", "Half load"), top=10, ax=right.subplots())
save(figure, "heat-map-and-comparison")
