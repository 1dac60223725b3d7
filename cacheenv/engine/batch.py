"""The arrays of a batch of episodes, and starting, stepping and settling them in compiled code.

A single environment uses a batch of one.
"""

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
    """The arrays of several episodes that are played side by side.

    Args:
        envs: The number of episodes.
        horizon: How many of the next contents the flat observation shows one by one.
        pools: The instances that the episodes may play. The arrays are large enough for any of
            them. The last pool's ``weights`` and ``delays`` must have the rows of all the pools.
        keeps_actual: Keep the actual demand even where it equals the forecast.

    Attributes:
        state: All that agents may see.
        actual: The actual demand, which agents never see.
    """

    def __init__(
        self, envs: int, horizon: int, *pools: InstancePool, keeps_actual: bool = False
    ) -> None:
        contents = 0
        has_held = False
        for pool in pools:
            drawn = pool.distribution
            contents = max(contents, len(drawn.cumulative), *pool.headers["contents"].tolist())
            mispredicts = drawn.accuracy < 1 or drawn.mobility > 0 or len(pool.actual_requests) > 0
            keeps_actual = keeps_actual or mispredicts
            has_held = has_held or len(pool.held) > 0
        held_contents = contents if has_held else 0
        actual_contents = contents if keeps_actual else 0
        last_pool = pools[-1]
        nodes = last_pool.storage.shape[1]
        capacities = last_pool.capacity.shape[1]
        routers = last_pool.requests.shape[1]
        self.state = State(
            header=np.zeros(envs, HEADER),
            totals=np.zeros(envs, TOTALS),
            size=np.zeros((envs, contents), np.int64),
            bandwidth=np.zeros((envs, contents), np.int64),
            requests=np.zeros((envs, contents, routers), np.int64),
            held=np.zeros((envs, held_contents, nodes), np.bool_),
            weights=last_pool.weights,
            delays=last_pool.delays,
            order=np.zeros((envs, 2, contents), np.int64),
            free_storage=np.zeros((envs, nodes), np.int64),
            free_capacity=np.zeros((envs, capacities), np.int64),
            copies=np.zeros((envs, contents, nodes), np.bool_),
            content_features=np.zeros((envs, contents * features_per_content(routers)), np.float32),
            beyond=np.zeros((envs, routers + 1, 2)),
            path_flows=np.zeros((envs, routers + capacities, 2), np.int64),
        )
        self.state.header["horizon"] = horizon
        self.actual = ActualDemand(
            requests=np.zeros((envs, actual_contents, routers), np.int64),
            free_capacity=np.zeros((envs, capacities), np.int64),
            order=np.zeros((envs, 2, actual_contents), np.int64),
            totals=np.zeros(envs, TOTALS),
        )

    def begin(self, pool: InstancePool, key: int = 0, choice: int = 0, env: int = 0) -> None:
        """Begin an episode.

        Args:
            pool: One of the batch's pools.
            key: The key of the random stream that draws the demand, if the pool's is drawn.
            choice: Which of the pool's instances to play, modulo their number.
            env: Which episode of the batch to replace.
        """
        _begin.call(pool, key, choice % len(pool.headers), self.state, self.actual, env)

    def observe(self, out: np.ndarray) -> None:
        """Write each episode's flat observation into its row of ``out``, which must hold zeros."""
        _observe.call(self.state, out, 0, len(out))

    def masks(self) -> np.ndarray:
        """The action masks, as ``(envs, 2 × nodes)``: per node, whether 0 and 1 are allowed."""
        envs, nodes = self.state.free_storage.shape
        masks = np.empty((envs, 2 * nodes), bool)
        _mask_all.call(self.state, masks)
        return masks

    def stepper(
        self, network: Network, pool: InstancePool, *arguments: Any
    ) -> Callable[[int, int], None]:
        """A function of ``(first, stop)`` that steps the episodes ``first:stop``.

        Args:
            network: The episodes' network.
            pool: The instances that follow an episode that has ended.
            arguments: Those of `step_range` that come between the actual demand and ``first``.
        """
        return partial(_step.call, network.path_table, pool, self.state, self.actual, *arguments)

    @property
    def own_bytes(self) -> int:
        """The bytes of the arrays that grow with the number of episodes."""
        arrays = (*self.state._replace(weights=np.zeros(0)), *self.actual)
        return sum(array.nbytes for array in arrays)

    def finish(self, network: Network) -> tuple[float, dict[str, float]]:
        """Settle episode 0 on its actual demand. Call this once, after its last step.

        Returns:
            The joules that the actual demand adds to the steps' cost, and the figures of `OUTCOME`.
        """
        outcome = np.zeros(len(OUTCOME))
        added_j = _finish.call(network.path_table, self.state, self.actual, 0, outcome)
        return added_j, dict(zip(OUTCOME, outcome.tolist(), strict=True))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.state = writeable(fields["state"])
        self.actual = writeable(fields["actual"])


def features_per_content(routers: int) -> int:
    """The flat observation's entries for one content: size, bandwidth, and each router's flows."""
    return 2 + routers


def writeable(arrays: Any) -> Any:
    """The same named tuple or list of arrays, with a copy in place of each read-only one.

    Joblib may unpickle arrays as read-only, and kernels write to them without checking.
    """
    own = [array if array.flags.writeable else np.array(array) for array in arrays]
    return getattr(arrays, "_make", list)(own)


def one_of_many(state: State, env: int) -> State:
    """Episode ``env`` of a batch, as a batch of one whose arrays are views of the batch's."""
    return State._make(
        array if name in SHARED else array[env : env + 1]
        for name, array in zip(state._fields, state, strict=True)
    )


def start_episode(
    instance: Instance,
    horizon: int = 0,
    additions: Additions = frozenset(),
    keeps_actual: bool = False,
) -> EpisodeBatch:
    """A batch of one episode of an instance, before its first step.

    Args:
        instance: The instance to play.
        horizon: How many of the next contents the flat observation shows one by one.
        additions: Additions to the model that the observation has parts for, beside the instance's.
        keeps_actual: Keep the actual demand even where it equals the forecast.
    """
    pool = pack([instance], additions | instance.additions)
    batch = EpisodeBatch(1, horizon, pool, keeps_actual=keeps_actual)
    batch.begin(pool)
    return batch


def first_state(instance: Instance) -> State:
    """An instance's state before the first step. Its contents are the instance's, in order."""
    return start_episode(instance).state
