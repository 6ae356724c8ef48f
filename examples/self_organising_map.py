"""Label 10,000 states of the RTS-24 with 200 solves, then use the same map on an ageing fleet with none."""

import tempfile
from pathlib import Path

import bayesnet_rel as br
import som_rel

system = br.load_case("rts24")
result = som_rel.classify(system, solves=200)
print(result)

lost = (br.DcOpf(system).curtail(result.down) > 1e-4).any(axis=1)
print(f"\nSolving them all shows {(lost != result.predicted).sum()} wrong labels.\n")

with tempfile.TemporaryDirectory() as folder:
    result.classifier.save(Path(folder, "rts24.classifier"))
    classifier = som_rel.load_classifier(Path(folder, "rts24.classifier"))

units = system.generators
aged = units.assign(forced_outage_rate=1.3 * units["forced_outage_rate"]).drop(columns="mttf_h")
print(som_rel.classify(system.replace(generators=aged, name="aged rts24"), classifier=classifier))
