"""DC flows of networks as read, against those that pandapower and PyPSA compute themselves.

    python benchmarks/same_flows.py [PYPSA_NETWORK ...]

Without arguments it takes pandapower's networks. PyPSA's examples are in its source, under examples/networks.
"""

import inspect
import logging
import sys
import warnings
from pathlib import Path

import numpy as np

import bayesnet_rel as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from other_tools import pandapower_flows, pypsa_flows


def pandapower_networks():
    import pandapower.networks

    for name, make in inspect.getmembers(pandapower.networks, inspect.isfunction):
        parameters = inspect.signature(make).parameters.values()
        needs_arguments = any(
            each.default is each.empty and each.kind != each.VAR_KEYWORD for each in parameters
        )
        if make.__module__.startswith("pandapower.networks") and not needs_arguments:
            yield name, make()


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    if paths := sys.argv[1:]:
        import pypsa

        pypsa.options.general.allow_network_requests = False
        networks, flows = ((Path(path).stem, pypsa.Network(path)) for path in paths), pypsa_flows
    else:
        networks, flows = pandapower_networks(), pandapower_flows
    print(f"{'network':44} {'buses':>6} {'compared':>9} {'largest flow':>13} {'difference, MW':>15}")
    for name, network in networks:
        system = br.load_case(network)
        ours, theirs = flows(network, system)
        largest, apart = (np.abs(each).max(initial=0) for each in (theirs, ours - theirs))
        print(f"{name:44} {len(system.buses):6} {len(ours):9} {largest:13.4g} {apart:15.1e}", flush=True)


if __name__ == "__main__":
    main()
