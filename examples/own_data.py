"""Study a system of your own, and see what a new line would buy.

The folder own_data holds a made-up system as three CSV tables: copy it and put in your figures. For a
MATPOWER or PSS/E file, use br.load_case("grid.m", outages="outages.csv") instead.
"""

from pathlib import Path

import pandas as pd

import bayesnet_rel as br

system = br.load_case(Path(__file__).with_name("own_data"))
today = br.assess(system)
print(system, today, sep="\n")

print("\nWhat is down when the farms lose load:")
print(br.learn(today).causes(bus="Farms").head(3).round(3))

second_spur = system.branches.loc[["Spur"]].rename(index={"Spur": "Second spur"})
planned = br.assess(system.replace(branches=pd.concat([system.branches, second_spur])))
hours = [study.buses.at["Farms", "lole_h"] for study in (today, planned)]
print(f"\nA second spur takes the farms from {hours[0]:.1f} to {hours[1]:.1f} hours of loss a year.")

ax = br.plots.comparison(today, planned, labels=("Today", "With a second spur"), index="lole_h")
ax.figure.savefig("second-spur.png", dpi=150)
print("Wrote second-spur.png")
