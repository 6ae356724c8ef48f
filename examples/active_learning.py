"""The chance of a large loss on RTS-24 in a storm, from few optimal power flows. Needs the `bart` extra."""

import numpy as np

import bayesnet_rel as br
import ml_rel
import sampling

system = br.load_case("rts24")
loss = sampling.loss_function(br.DcOpf(system))  # or br.AcOpf(system), or br.Cascade(system)
threshold_mw = 200


def storm(branch_unavailability: float) -> np.ndarray:
    """Units never fail, and every branch is out with the same probability."""
    return np.where(np.isin(system.components, system.branches.index), branch_unavailability, 0.0)


# A rough answer and one small forest keep this to a few seconds; the defaults are more careful.
quick = ml_rel.BartSettings(trees=20, k=2, q=0.85, nu=3, fewest_rounds=10, batch_share=0.5)
result = ml_rel.anr_bart(loss, storm(0.125), threshold_mw, assumed_probability=0.04, cov=0.1, settings=quick)
print(f"P(loss ≥ {threshold_mw} MW) = {result.probability}")
print(f"  from {result.evaluations:,} evaluations in a population of {result.samples:,}")

print(f"In a milder storm, with no new evaluation: {result.surrogate.probability(storm(0.1))}")

subset = sampling.subset_simulation(loss, storm(0.125), threshold_mw)
print(f"Subset simulation: {subset.probability} from {subset.evaluations:,} evaluations")
