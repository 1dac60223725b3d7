import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import cacheenv
from cacheenv import Scenario
from conftest import ID, variants


@variants
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_batch_plays_what_single_environments_play(options, mode):
    batch = gym.make_vec(ID, 5, threads=2, autoreset_mode=mode, **options)
    singles = gym.make_vec(ID, 5, "sync", {"autoreset_mode": mode}, **options)
    assert isinstance(batch, cacheenv.EnergyCacheVectorEnv)
    assert data_equivalence(batch.reset(seed=11), singles.reset(seed=11), exact=True)
    batch.action_space.seed(0)
    ended = 0
    for step in range(130):
        assert (batch.action_masks() == singles.call("action_masks")).all()
        actions = batch.action_space.sample() & batch.action_space.sample()
        ours = batch.step(actions)
        theirs = singles.step(actions)
        assert data_equivalence(ours[:4], theirs[:4])
        assert data_equivalence({k: ours[4][k] for k in theirs[4]}, theirs[4])
        ended += ours[2].sum()
        if mode == AutoresetMode.DISABLED and ours[2].any():
            assert data_equivalence(
                *(envs.reset(options={"reset_mask": ours[2]}) for envs in (batch, singles))
            )
        if step == 30:
            batch = pickle.loads(pickle.dumps(batch))
    assert ended >= 10
    batch.close()


def test_a_batch_plays_a_given_instance_once_and_then_its_own():
    instance = Scenario(
        mode="unicast", accuracy=0.5, link_mbps=100, popularity="uniform"
    ).instance()
    both = gym.make_vec(ID, 2), gym.make_vec(ID, 2, "sync")
    assert data_equivalence(*(envs.reset(seed=1, options={"instance": instance}) for envs in both))
    for _ in range(120):
        assert data_equivalence(*(envs.step(np.eye(2, 10, 4))[:4] for envs in both))


def test_it_runs_in_gymnasiums_subprocesses():
    workers = gym.make_vec(ID, 2, "async", {"context": "spawn"})
    batch = gym.make_vec(ID, 2)
    assert data_equivalence(workers.reset(seed=3), batch.reset(seed=3))
    for _ in range(30):
        assert data_equivalence(
            workers.step(np.ones((2, 10)))[:4], batch.step(np.ones((2, 10)))[:4]
        )
    workers.close()
