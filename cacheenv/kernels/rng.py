"""Counter-based random numbers, by SplitMix64 (Steele, Lea and Flood, 2014).

A *stream* is the sequence of random numbers that a 63-bit *key* stands for. Any of them is computed
from the key and its index alone. So a seed's instance is the same in a single environment, in a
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
    """The 63 random bits at ``index`` of a stream. They can serve as the key of a substream."""
    bits = np.uint64(key) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@inlined_kernel
def uniform(key: int, index: int) -> float:
    """The draw at ``index`` of a stream as a uniform number in [0, 1), from its top 53 bits."""
    return (draw(key, index) >> 10) * 2.0**-53


@inlined_kernel
def below(key: int, index: int, count: int) -> int:
    """The draw at ``index`` of a stream as a uniform integer in [0, count)."""
    return int(uniform(key, index) * count)
