"""How many of 10,000 states at peak load each map labels rightly, against the model on the same states.

python benchmarks/som_accuracy.py [--model dc|ac] [--seeds 10] [--recipes guided paper] [--case rts24]
    [--load 1.0] [--solves N]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import bayesnet_rel as br
import som_rel
from opf_rel.registry import make_model
from sampling.methods.search.groups import interchangeable
from sampling.methods.search.space import Space


def measured(result: som_rel.Result, lost: np.ndarray) -> dict[str, float]:
    predicted, audit = result.predicted, result.audit
    errors = ((audit.missed, lost & ~predicted), (audit.false_alarms, ~lost & predicted))
    return {
        "served right %": 100 * (~predicted[~lost]).mean(),
        "lost right %": 100 * predicted[lost].mean(),
        "solves": result.evaluations,
        "audit solves": audit.evaluations,
        "lolp": result.lolp.value,
        "model's lolp": lost.mean(),
        "audit holds the errors": all(each.low <= wrong.mean() <= each.high for each, wrong in errors),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="dc")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--recipes", nargs="+", default=["guided", "paper"])
    parser.add_argument("--case", default="rts24")
    parser.add_argument("--load", type=float, default=1.0)
    parser.add_argument("--solves", type=int, help="for the guided recipe")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", br.ReliabilityWarning)  # of wrong labels, which are measured here
    system, rows = br.load_case(arguments.case), []
    model = make_model(system, arguments.model)
    space = Space(system.arrays.unavailability, interchangeable(model))
    som_rel.classify(system, samples=100, solves=10, model=model)  # importing is not what is measured
    for seed in range(arguments.seeds):
        lost = None
        for recipe in arguments.recipes:
            settings = {"load": arguments.load, "solves": arguments.solves if recipe == "guided" else None}
            for method in (som_rel.classify, som_rel.cluster):
                start = time.process_time()
                result = method(system, model=model, recipe=recipe, seed=seed, progress=False, **settings)
                seconds = time.process_time() - start
                if lost is None:  # one seed draws the same states for every method and recipe
                    distinct, of_state = np.unique(result.down, axis=0, return_inverse=True)
                    start = time.process_time()
                    shed_mw = make_model(system, arguments.model).curtail(distinct, arguments.load)
                    lost = (shed_mw > model.tolerance_mw).any(axis=1)[of_state.ravel()]
                    plain = {
                        "distinct states": len(distinct),
                        "seconds to solve them": time.process_time() - start,
                        "classes": len(np.unique(space.counts(distinct), axis=0)),
                    }
                facts = {"recipe": recipe, "method": result.method}
                rows.append(facts | measured(result, lost) | {"seconds": seconds} | plain)
    groups = pd.DataFrame(rows).groupby(["recipe", "method"])
    table = groups.mean().assign(**{"worst lost right %": groups["lost right %"].min()})
    print(table.T.to_string(float_format="{:.5g}".format))


if __name__ == "__main__":
    main()
