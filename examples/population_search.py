"""Bound the RBTS's yearly indices with a genetic algorithm, and ask its archive why load is lost at peak."""

import bayesnet_rel as br

system = br.load_case("rbts")
year = br.assess(system, "ga", model="copperplate", load="rts")
print(year)
print("Exact LOLE, by convolution:", br.assess(system, "convolution", load="rts").lole)

peak = br.assess(system, "ga")
print(f"\nWith the network, at peak: LOLP {peak.lolp}. The share of each generation that lost load:")
print(peak.tables["generations"][["efficiency", "monte_carlo_efficiency"]].iloc[::25].round(3))
print("\nThe likeliest causes:")
print(br.learn(peak).causes()[["prior", "posterior"]].head().round(3))
