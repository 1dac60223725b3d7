"""Drawn demand as an instance, and the streams of chance that seeds stand for."""

from dataclasses import replace
from typing import Any

import numpy as np

from cacheenv.kernels.drawing import DemandDistribution, draw_demand
from cacheenv.kernels.rng import stream_key
from cacheenv.kernels.starting import STREAM_EPISODES, STREAM_KEY, next_key
from cacheenv.model.instance import Instance


def draw_instance(like: Instance, how: DemandDistribution, key: int) -> Instance:
    """The instance that an episode begun with ``key`` plays."""
    contents = len(how.cumulative)
    routers = len(like.network.routers)
    size, bandwidth = np.zeros((2, contents), np.int64)
    requests, actual = np.zeros((2, contents, routers), np.int64)
    draw_demand(how, key, size, bandwidth, requests, actual)
    return with_demand(like, size, bandwidth, requests, actual)


def with_demand(
    like: Instance,
    size: np.ndarray,
    bandwidth: np.ndarray,
    requests: np.ndarray,
    actual: np.ndarray,
) -> Instance:
    """An instance of the drawn contents that anyone asks for, named by their position."""
    kept = np.flatnonzero((requests + actual).any(axis=1))
    return replace(
        like,
        contents=tuple(f"c{content + 1}" for content in kept.tolist()),
        size_bytes=size[kept],
        bandwidth_bps=bandwidth[kept],
        requests=requests[kept],
        actual_requests=actual[kept],
    )


def instance_key(seed: int) -> int:
    """The key that draws a seed's instance."""
    return stream_key("instance", seed)


def reserved_seed(purpose: str, seed: int) -> int:
    """A seed far from any that a user would type, for training and for validation."""
    return (stream_key(purpose, seed) + 1) << 64


class Seeds:
    """Chooses each environment's episodes: a seed's own, and after it a stream that it fixes.

    Attributes:
        streams: ``(envs, 2)``: the key of the unseeded episodes or -1, and how many have begun.
    """

    def __init__(self, envs: int) -> None:
        self.streams = np.array([(-1, 0)] * envs, np.int64)
        self._generator: np.random.Generator | None = None

    def follow(self, generator: np.random.Generator) -> None:
        """Let a user's own generator choose the unseeded episodes from here on."""
        if generator is not self._generator:
            self._generator = generator
            self.streams[:, STREAM_EPISODES] = 0
        self.streams[:, STREAM_KEY] = generator.integers(2**63, size=len(self.streams))

    def next(self, env: int, seed: int | None, fallback: int) -> tuple[int, int]:
        """The key that draws the next episode, and the number that picks it from a list.

        ``fallback`` seeds the streams that have had no seed.
        """
        if seed is not None or self.streams[env, STREAM_KEY] < 0:
            self.streams[env] = stream_key("unseeded", fallback + env if seed is None else seed), 0
        if seed is not None:
            return instance_key(seed), seed
        key = next_key(self.streams, env)
        return key, key

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self.streams = np.array(fields["streams"])  # Joblib may hand over read-only arrays.
