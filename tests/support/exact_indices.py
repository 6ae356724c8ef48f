"""Indices of a tiny system from every state in every hour, with no shortcut."""

import numpy as np
from small_systems import every_state, make_system


def ring(unavailability=0.05):
    """Three buses and six components, with shortage, congestion and islanding."""
    branches = [(1, 2, 0.1, 40), (2, 3, 0.2, 30), (1, 3, 0.1, 35)]
    return make_system({1: 10, 2: 30, 3: 25}, [(1, 50), (1, 30), (3, 20)], branches, unavailability)


def exact_indices(system, model, factors=(1.0,), period_h=8760):
    """LOLP, EDNS and LOLF by bus, with the system last. LOLF counts the steps *into* loss."""
    down, probability = every_state(system)
    shed_mw = np.array([model.curtail(down, load=factor) for factor in factors])
    shed_mw[shed_mw <= getattr(model, "tolerance_mw", 1e-4)] = 0
    shed_mw = np.concatenate([shed_mw, shed_mw.sum(axis=2, keepdims=True)], axis=2)
    lost, unavailability = shed_mw > 0, system.unavailability.to_numpy()
    entries = (lost & ~np.roll(lost, 1, axis=0)).astype(float)
    for component, repair_per_h in enumerate(system.arrays.repair_rate_per_h):
        odds = unavailability[component] / (1 - unavailability[component])
        rate_per_h = repair_per_h * np.where(down[:, component], 1, odds)
        changed = np.arange(len(down)) ^ (1 << (down.shape[1] - 1 - component))
        entries += rate_per_h[:, None] * (lost[:, changed] & ~lost)
    lolp, edns, lolf = ((probability @ each).mean(axis=0) for each in (lost, shed_mw, entries))
    return {"lolp": lolp, "edns": edns, "lolf": lolf * period_h}


def assert_holds(estimate, exact, errors=4):
    """Within its own standard errors, or its hard bounds."""
    if estimate.kind == "interval":
        assert 0 < estimate.stderr < 0.3 * exact
        assert abs(estimate.value - exact) <= errors * estimate.stderr
    else:
        assert estimate.low * (1 - 1e-6) <= exact <= estimate.high * (1 + 1e-6)
