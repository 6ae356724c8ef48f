"""Why does the RBTS lose load, and what would change it?"""

import bayesnet_rel as br

system = br.load_case("rbts")
network = br.learn(br.assess(system))

print("What is down when bus 3 loses load:")
print(network.causes(bus=3).head(4).round(3))

print("\nThe sets of outages behind most of its losses:")
print(network.explain(bus=3, top=3).round(4))

print("\nThe buses at risk while unit G7 is out for repair:")
print(network.rank_buses(given={"G7": "down"}).head(3)[["given_lol", "lolp"]].round(4))

# A what-if needs no new samples.
best = network.rank_components()["edns_saved_mw"].idxmax()
improved = network.with_unavailability({best: system.unavailability[best] / 2})
before, after = network.probability("LOL"), improved.probability("LOL")
print(f"\nHalving the time that {best} is down takes LOLP from {before:.4f} to {after:.4f}.")
