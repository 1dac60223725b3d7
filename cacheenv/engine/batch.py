"""Starting and settling episodes, for one environment and for a batch alike."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cacheenv.engine.packing import pack
from cacheenv.kernels.batch import step_range
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.observation import mask_all, observe_range
from cacheenv.kernels.settling import OUTCOME, ActualDemand, finish
from cacheenv.kernels.starting import InstancePool, begin
from cacheenv.kernels.state import HEADER, SHARED, TOTALS, State
from cacheenv.model.additions import Additions
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network

_begin = Direct(begin)
_finish = Direct(finish)
_step = Direct(step_range)
_observe = Direct(observe_range)
_mask_all = Direct(mask_all)


class EpisodeBatch:
    """Episodes side by side: the `State` that agents see, and the `ActualDemand` that they do not.

    Args:
        pools: Where the episodes may come from. There is room for any of theirs, and the last
            one's weights and delays serve them all.
        settled: Keep the actual demand even where it is the forecast.
    """

    def __init__(
        self, envs: int, horizon: int, *pools: InstancePool, settled: bool = False
    ) -> None:
        contents = 0
        holds = False
        for pool in pools:
            contents = max(
                contents, len(pool.distribution.cumulative), *pool.headers["contents"].tolist()
            )
            errs = pool.distribution.accuracy < 1 or pool.distribution.mobility > 0
            settled = settled or errs or len(pool.actual_requests) > 0
            holds = holds or len(pool.held) > 0
        nodes = pool.storage.shape[1]
        capacities = pool.capacity.shape[1]
        routers = pool.requests.shape[1]
        self.state = State(
            header=np.zeros(envs, HEADER),
            totals=np.zeros(envs, TOTALS),
            size=np.zeros((envs, contents), np.int64),
            bandwidth=np.zeros((envs, contents), np.int64),
            requests=np.zeros((envs, contents, routers), np.int64),
            held=np.zeros((envs, contents * holds, nodes), np.bool_),
            weights=pool.weights,
            delays=pool.delays,
            order=np.zeros((envs, 2, contents), np.int64),
            free_storage=np.zeros((envs, nodes), np.int64),
            free_capacity=np.zeros((envs, capacities), np.int64),
            copies=np.zeros((envs, contents, nodes), np.bool_),
            content_features=np.zeros((envs, contents * (2 + routers)), np.float32),
            beyond=np.zeros((envs, routers + 1, 2)),
            path_flows=np.zeros((envs, routers + capacities, 2), np.int64),
        )
        self.state.header["horizon"] = horizon
        self.truth = ActualDemand(
            requests=np.zeros((envs, contents * settled, routers), np.int64),
            free_capacity=np.zeros((envs, capacities), np.int64),
            order=np.zeros((envs, 2, contents * settled), np.int64),
            totals=np.zeros(envs, TOTALS),
        )

    def begin(self, pool: InstancePool, key: int = 0, choice: int = 0, env: int = 0) -> None:
        """Begin an episode from one of the pools, with what `Seeds.next` gave."""
        _begin.call(pool, key, choice % len(pool.headers), self.state, self.truth, env)

    def observe(self, out: np.ndarray) -> None:
        """Write each episode's observation into its row of zeros."""
        _observe.call(self.state, out, 0, len(out))

    def masks(self) -> np.ndarray:
        """``(envs, 2 × nodes)``, in MaskablePPO's form."""
        envs, nodes = self.state.free_storage.shape
        _mask_all.call(self.state, masks := np.empty((envs, 2 * nodes), bool))
        return masks

    def stepper(
        self, network: Network, pool: InstancePool, *arguments: Any
    ) -> Callable[[int, int], None]:
        """What steps a range of the episodes, given `step_range`'s arguments from ``streams``."""
        return partial(_step.call, network.path_table, pool, self.state, self.truth, *arguments)

    @property
    def own_bytes(self) -> int:
        """The memory that grows with the number of episodes."""
        return sum(part.nbytes for part in (*self.state._replace(weights=np.zeros(0)), *self.truth))

    def finish(self, network: Network) -> tuple[float, dict[str, float]]:
        """Settle the first episode, once: what that adds to its cost, and its outcome."""
        outcome = np.zeros(len(OUTCOME))
        added_j = _finish.call(network.path_table, self.state, self.truth, 0, outcome)
        return added_j, dict(zip(OUTCOME, outcome.tolist(), strict=True))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.state = writeable(fields["state"])
        self.truth = writeable(fields["truth"])


def writeable(arrays: Any) -> Any:
    """Joblib may unpickle arrays as read-only, and kernels write without looking."""
    own = [array if array.flags.writeable else np.array(array) for array in arrays]
    return getattr(arrays, "_make", list)(own)


def one_of_many(state: State, env: int) -> State:
    """One episode of a batch, as a batch of one. It shares the arrays."""
    return State._make(
        part if name in SHARED else part[env : env + 1]
        for name, part in zip(state._fields, state, strict=True)
    )


def start_episode(
    instance: Instance, horizon: int = 0, additions: Additions = frozenset(), settled: bool = False
) -> EpisodeBatch:
    """One episode of ``instance``, before its first step. It shows ``additions`` beside its own."""
    batch = EpisodeBatch(
        1, horizon, pool := pack([instance], additions | instance.additions), settled=settled
    )
    batch.begin(pool)
    return batch


def first_state(instance: Instance) -> State:
    """The state before the first step. Its contents are the instance's, in their order."""
    return start_episode(instance).state
