"""Build the Bayesian network of the IEEE RTS-24, check it, and keep it with a picture and a report."""

import bayesnet_rel as br

system = br.load_case("rts24")
study = br.assess(system, cov=0.02)  # samples until LOLP and EDNS are known to 2 %
network = br.learn(study)
print(study, network, sep="\n")

fresh = study.repeat(seed=1)
check = network.validate(fresh)
print(f"\n{check['agrees'].sum()} of {len(check)} answers agree with fresh samples.")

network.save("rts24.network")  # br.load_network opens it again
br.plots.network(network, system=system).figure.savefig("rts24-network.png", dpi=150)
print(
    "Wrote rts24.network, rts24-network.png and", br.write_report(study, network, "rts24.html", fresh=fresh)
)
