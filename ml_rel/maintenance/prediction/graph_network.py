"""Two graph convolutions, mean pooling and a linear layer, on torch-geometric."""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cases.errors import import_extra
from ml_rel.maintenance.common_sample import Vector
from ml_rel.maintenance.prediction.features import Features, Graphs
from sampling.states.streams import stream

_HIDDEN, _BATCH, _STEPS, _LEARNING_RATE = 32, 64, 500, 0.02
_TRAINING_STREAM = 12


def libraries() -> tuple[ModuleType, ModuleType]:
    torch, _ = (import_extra(name, "gnn", 'model="gnn"') for name in ("torch", "torch_geometric"))
    return torch, import_extra("torch_geometric.nn", "gnn", 'model="gnn"')


def fit(features: Features, target: Vector, seed: int) -> dict[str, NDArray[Any]]:
    torch, _ = libraries()
    graphs, rng = features.graphs(), stream(seed, _TRAINING_STREAM)
    usual = graphs.by_bus.mean(axis=0)
    spread = (graphs.by_bus - usual).std(axis=(0, 1))
    scaling = {"usual": usual, "spread": np.where(spread > 1e-9, spread, 1.0)}
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(rng.integers(2**31)))
        network = _Network(graphs, scaling)
    optimiser = torch.optim.AdamW(network.layers.parameters(), foreach=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, total_steps=_STEPS)
    wanted = torch.tensor(target, dtype=torch.float32)
    for _ in range(_STEPS):
        rows = rng.choice(len(target), min(_BATCH, len(target)), replace=False)
        optimiser.zero_grad()
        # The squared error lets the few severe outages drown the rest, and the absolute one ignores them.
        torch.nn.functional.huber_loss(network(rows), wanted[rows]).backward()
        optimiser.step()
        schedule.step()
    return scaling | {name: value.numpy() for name, value in network.layers.state_dict().items()}


def predict(learnt: dict[str, NDArray[Any]], features: Features) -> Vector:
    torch, _ = libraries()
    graphs = features.graphs()
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        network = _Network(graphs, learnt)
        network.layers.load_state_dict(
            {name: torch.tensor(learnt[name]) for name in network.layers.state_dict()}
        )
        batches = np.array_split(np.arange(len(graphs.by_bus)), -(-len(graphs.by_bus) // _BATCH))
        return np.concatenate([network(rows).numpy() for rows in batches]).astype(float)


class _Network:
    """The layers, with the graphs that they run on."""

    def __init__(self, graphs: Graphs, scaling: dict[str, NDArray[Any]]) -> None:
        self._torch, self._geometric = torch, geometric = libraries()
        # An outage changes a bus's features by little, so the change is given too, magnified.
        by_bus = np.dstack([graphs.by_bus, (graphs.by_bus - scaling["usual"]) / scaling["spread"]])
        weight = np.tile(graphs.branch_weight, 2)
        self._by_bus, self._overall, self._weight = (
            torch.tensor(array, dtype=torch.float32) for array in (by_bus, graphs.overall, weight)
        )
        self._edges = torch.tensor(np.hstack([graphs.ends, graphs.ends[::-1]]))
        self.layers = torch.nn.ModuleDict(
            {
                "first": geometric.GCNConv(by_bus.shape[2], _HIDDEN),
                "bus": torch.nn.Embedding(by_bus.shape[1], _HIDDEN),  # pooling forgets which bus is which
                "second": geometric.GCNConv(_HIDDEN, _HIDDEN),
                "last": torch.nn.Linear(_HIDDEN + graphs.overall.shape[1], 1),
            }
        )

    def __call__(self, rows: NDArray[np.int64]) -> Any:
        """The output for these outages, whose graphs are joined into one."""
        torch, buses = self._torch, self._by_bus.shape[1]
        graph = torch.arange(len(rows))
        edges = (self._edges[:, None, :] + buses * graph[:, None]).flatten(1)
        signal, weight = self._by_bus[rows].flatten(0, 1), self._weight[rows].flatten()
        signal = self.layers["first"](signal, edges, weight) + self.layers["bus"].weight.repeat(len(rows), 1)
        signal = self.layers["second"](signal.relu(), edges, weight).relu()
        pooled = self._geometric.global_mean_pool(signal, graph.repeat_interleave(buses))
        return self.layers["last"](torch.cat([pooled, self._overall[rows]], dim=1))[:, 0]
