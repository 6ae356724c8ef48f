"""One outage under three models: DC, AC with an ideal operator, and AC with a simple protection scheme."""

import numpy as np

import bayesnet_rel as br

system = br.load_case("ieee30")
out = ["L10"]
down = np.isin(system.components, out)
for model in (br.DcOpf(system), br.AcOpf(system), br.Cascade(system)):
    print(f"{model.name}: {model.curtail(down).sum():.1f} MW shed with {out[0]} out")

point = br.AcOpf(system).operating_point(out)
print("\nWhere the AC model sheds:\n", point[point["shed_mw"] > 0].round(3), sep="")
print("\nWhat the cascade does:\n", br.Cascade(system).event_log(out).round(3), sep="")
