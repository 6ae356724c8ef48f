"""Which branches of the RTS-24 may go out for maintenance together, and what would a further pair cost?"""

import bayesnet_rel as br
import ml_rel

system = br.load_case("rts24")
northern_lines = [f"L{number}" for number in range(18, 32)]  # leave `among` out for all 696 outages
table = ml_rel.maintenance_dataset(system, order=2, among=northern_lines)

print(f"Intact system: EDNS {table.attrs['intact']['edns_mw']:.1f} MW. The riskiest outages:")
print(table.nlargest(5, "edns_mw")[["out", "lolp", "edns_mw", "edns_stderr"]].to_string(index=False))
print("Left out, as they split the grid:", table.attrs["disconnecting"])

request = ("L21", "L23")
others = table[table["out"] != request]
predictor = ml_rel.MaintenancePredictor(system, model="svm", index="edns_mw").fit(others)
study = br.assess(system.without(*request), frequency=False)
print(f"\nEDNS without {' and '.join(request)}, which the predictor has not seen:")
print(f"predicted {predictor.predict([request])[0]:.1f} MW, assessed {study.edns}")
