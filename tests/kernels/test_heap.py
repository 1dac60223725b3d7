import random

import numpy as np
import pytest

from cacheenv.kernels.jit import kernel
from cacheenv.kernels.reactive import heap


@kernel
def push(items, root, item, key, tie):
    return heap.push(items, root, item, key, tie)


@kernel
def remove(items, root, item):
    return heap.remove(items, root, item)


@pytest.mark.parametrize("size", [2, 5, 40, 300])
def test_the_root_is_the_least_item_of_each_of_several_heaps_in_one_array(size):
    rng = random.Random(size)
    items = np.zeros(size + 1, heap.HEAP_ITEM)
    roots = [0, 0, 0]
    members = [{}, {}, {}]
    free = list(range(1, size + 1))
    for step in range(6000):
        which = rng.randrange(len(roots))
        keys = members[which]
        is_filling = step // 1000 % 2 == 0
        if free and rng.random() < (0.7 if is_filling else 0.3):
            item = free.pop(rng.randrange(len(free)))
            keys[item] = float(rng.randrange(20)), rng.randrange(3)
            roots[which] = push(items, roots[which], item, *keys[item])
        elif keys:
            item = rng.choice([roots[which], rng.choice(list(keys))])
            roots[which] = remove(items, roots[which], item)
            del keys[item]
            free.append(item)
        assert keys[roots[which]] == min(keys.values()) if keys else roots[which] == 0
