"""Counter-based random numbers (SplitMix64): draw ``index`` of the stream ``key``.

A draw depends on nothing else, so a seed's instance is the same in a single environment, in a
batch, on any number of threads, and under any NumPy version.
"""

import hashlib

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, kernel


def stream_key(purpose: str, seed: int) -> int:
    """The 63-bit key of a seed's stream. Each ``purpose`` has streams of its own."""
    digest = hashlib.blake2b(f"{purpose}:{seed:x}".encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


@kernel
def draw(key: int, index: int) -> int:
    """63 random bits, which can also serve as another stream's key."""
    bits = np.uint64(key) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@inlined_kernel
def uniform(key: int, index: int) -> float:
    """A number in [0, 1)."""
    return (draw(key, index) >> 10) * 2.0**-53


@inlined_kernel
def below(key: int, index: int, count: int) -> int:
    """An integer in [0, count)."""
    return int(uniform(key, index) * count)
