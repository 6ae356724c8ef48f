"""The RBTS under names that mean something to HTML, to matplotlib or to a spreadsheet."""

import bayesnet_rel as br

NAME = "<i>$grid$</i>"
COMPONENTS = {
    "G1": "<script>f()</script>",
    "G2": "a&b \"q\" 'r'",
    "G4": "=1+1",
    "G7": r"$\frac{$",
    "L9": "</svg><img>",
}
BUSES = {1: "<b>North</b>", 2: "$5$", 3: "=A1", 4: "A&B", 5: 'The "Old Mill" substation, 230 kV', 6: "_six"}


def awkward_system():
    plain = br.load_case("rbts")
    return br.System(
        plain.buses.drop(columns=["map_x", "map_y"]).rename(index=BUSES).reset_index(),
        plain.generators.replace({"bus": BUSES}).rename(index=COMPONENTS).reset_index(),
        plain.branches.replace({"from_bus": BUSES, "to_bus": BUSES}).rename(index=COMPONENTS).reset_index(),
        name=NAME,
    )
