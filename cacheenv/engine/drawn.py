"""Instances whose demand is drawn at random, and how seeds choose an environment's episodes.

Kernels draw from counter-based random streams (`cacheenv.kernels.rng`). A *key* is the 63-bit
number that identifies such a stream, so that one key always draws the same demand.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cacheenv.kernels.drawing import DemandDistribution, draw_demand
from cacheenv.kernels.rng import stream_key
from cacheenv.kernels.starting import STREAM_EPISODES, STREAM_KEY, next_key
from cacheenv.model.instance import Instance

_NO_KEY = -1


def draw_instance(template: Instance, distribution: DemandDistribution, key: int) -> Instance:
    """The instance that an episode plays if it is begun with ``key``.

    Args:
        template: Gives the network, the mode and the energy coefficients.
        distribution: How the demand is drawn.
        key: The random stream that draws it.
    """
    contents = len(distribution.cumulative)
    routers = len(template.network.routers)
    size = np.zeros(contents, np.int64)
    bandwidth = np.zeros(contents, np.int64)
    requests = np.zeros((contents, routers), np.int64)
    actual_requests = np.zeros((contents, routers), np.int64)
    draw_demand(distribution, key, size, bandwidth, requests, actual_requests)
    return with_demand(template, size, bandwidth, requests, actual_requests)


def with_demand(
    template: Instance,
    size: np.ndarray,
    bandwidth: np.ndarray,
    requests: np.ndarray,
    actual_requests: np.ndarray,
) -> Instance:
    """An instance with drawn demand, without the contents that nobody requests.

    Contents are named by their position among all that were drawn: ``c1``, ``c2`` and so on.

    Args:
        template: Gives the network, the mode and the energy coefficients.
        size, bandwidth: ``(contents,)``, in bytes and in bit/s.
        requests, actual_requests: ``(contents, routers)``, the forecast and the actual demand.
    """
    kept = np.flatnonzero((requests + actual_requests).any(axis=1))
    return replace(
        template,
        contents=tuple(f"c{content + 1}" for content in kept.tolist()),
        size_bytes=size[kept],
        bandwidth_bps=bandwidth[kept],
        requests=requests[kept],
        actual_requests=actual_requests[kept],
    )


def instance_key(seed: int) -> int:
    """The key that draws a seed's instance."""
    return stream_key("instance", seed)


def reserved_seed(purpose: str, seed: int) -> int:
    """A seed of 2⁶⁴ or more, for training, validation or a task's test.

    No command accepts such a seed, so these instances are never those that a user evaluates on.
    Each ``purpose`` has seeds of its own.
    """
    return (stream_key(purpose, seed) + 1) << 64


class EpisodeSeeds:
    """Chooses the episode that each reset begins, for each of ``envs`` environments.

    A reset with a seed plays that seed's instance. The resets without a seed that follow it play a
    sequence of other instances, which that seed fixes too.

    Attributes:
        streams: ``(envs, 2)``: the key of the stream that chooses the unseeded episodes, or -1
            before the first reset, and how many of those episodes have begun.
    """

    def __init__(self, envs: int) -> None:
        self.streams = np.zeros((envs, 2), np.int64)
        self.streams[:, STREAM_KEY] = _NO_KEY
        self._generator: np.random.Generator | None = None

    def follow(self, generator: np.random.Generator) -> None:
        """Let a user's own generator choose the unseeded episodes from here on."""
        if generator is not self._generator:
            self._generator = generator
            self.streams[:, STREAM_EPISODES] = 0
        self.streams[:, STREAM_KEY] = generator.integers(2**63, size=len(self.streams))

    def next(self, env: int, seed: int | None, fallback: int) -> tuple[int, int]:
        """Choose the next episode of one environment.

        Args:
            env: The environment's number in its batch.
            seed: The seed of this reset, if it has one.
            fallback: If the environment has never had a seed, ``fallback + env`` stands in for it.

        Returns:
            The key that draws the episode's demand, and the number that picks its instance where
            the scenario is a list of instances.
        """
        if seed is not None or self.streams[env, STREAM_KEY] == _NO_KEY:
            stream_seed = fallback + env if seed is None else seed
            self.streams[env, STREAM_KEY] = stream_key("unseeded", stream_seed)
            self.streams[env, STREAM_EPISODES] = 0
        if seed is not None:
            return instance_key(seed), seed
        key = next_key(self.streams, env)
        return key, key

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self.streams = np.array(fields["streams"])  # Joblib may hand over read-only arrays.
