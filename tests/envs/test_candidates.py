import gymnasium as gym
import numpy as np
import pytest

from cacheenv import CandidateActions, InputError
from cacheenv.engine import Multipliers, state_of
from conftest import ID


def test_candidates_are_distinct_and_sorted_and_include_the_cheapest_subset():
    env = CandidateActions(gym.make(ID, mode="unicast", link_mbps=256), candidates=32)
    env.reset(seed=1)
    subsets = (np.arange(1024)[:, None] >> np.arange(10)) & 1
    terminated = False
    while not terminated:
        episode = env.unwrapped.episode
        real = env.placements[env.action_masks()]
        costs = [episode.cost(bits) for bits in real]
        assert len({bits.tobytes() for bits in real}) == len(real)
        assert costs == pytest.approx(sorted(costs))
        assert costs[0] == pytest.approx(min(map(episode.cost, subsets)))
        assert not real.any(axis=1).all()
        observation, reward, terminated, _, info = env.step(len(real) // 2)
        assert observation in env.observation_space
        assert reward == pytest.approx(-costs[len(real) // 2])
        assert not info["dropped"].any()


def test_a_masked_candidate_plays_the_cheapest_and_a_missing_one_is_refused(triangle):
    env = CandidateActions(gym.make(ID, instance=triangle))
    env.reset()
    assert env.action_masks().sum() == 2
    with pytest.raises(InputError, match="from 0 to 15"):
        env.step(16)
    assert env.step(15)[1] == pytest.approx(-96)


@pytest.mark.parametrize(
    "wrap",
    [
        gym.wrappers.TimeAwareObservation,
        lambda env: gym.wrappers.TimeAwareObservation(env, flatten=False),
        lambda env: gym.wrappers.FrameStackObservation(env, 2),
        gym.wrappers.NormalizeObservation,
        lambda env: gym.wrappers.DtypeObservation(env, np.float64),
    ],
)
def test_candidates_keep_to_their_space_above_another_wrapper(wrap):
    env = CandidateActions(wrap(gym.make(ID, max_episode_steps=100)))
    plain = CandidateActions(gym.make(ID))
    for call in (lambda each: each.reset(seed=0), lambda each: each.step(1)):
        ours, theirs = (call(each)[0] for each in (env, plain))
        assert ours in env.observation_space
        assert (ours[env.observation_parts["candidates"]] == theirs[-16 * 8 :]).all()


def test_candidates_refuse_a_wrapper_beneath_that_changes_the_action():
    with pytest.raises(InputError, match="needs one bit per node"):
        CandidateActions(CandidateActions(gym.make(ID)))


def test_with_prices_the_first_candidate_is_the_cheapest_subset_with_those_paid():
    env = CandidateActions(
        gym.make(ID, mode="unicast", link_mbps=4096, storage_mb=200), prices=True
    )
    observation, _ = env.reset(seed=1)
    episode = env.unwrapped.episode
    prices = Multipliers(episode.network, state_of(episode), 1.0)
    subsets = (np.arange(1024)[:, None] >> np.arange(10)) & 1
    moved = 0
    while not episode.done:
        prices.renew(state_of(episode))
        per_byte, per_bps = np.split(prices.prices_j(state_of(episode)), [10])
        assert not per_bps.any()
        paid = {
            bits.astype(bool).tobytes(): episode.cost(bits) + episode.size_bytes * per_byte @ bits
            for bits in subsets[(subsets <= episode.room).all(axis=1)]
        }
        real = env.placements[env.action_masks()]
        totals = np.array([paid[bits.tobytes()] for bits in real])
        assert totals[0] == pytest.approx(min(paid.values()))
        rows = observation[env.observation_parts["candidates"]].reshape(16, -1)[: len(real)]
        features = dict(zip(env.feature_names, rows.T, strict=True))
        hop_j = episode.size_bytes * episode.instance.hop_j_per_byte
        extra = (totals - totals[0]) / hop_j
        rent = real @ per_byte * episode.size_bytes / hop_j
        assert features["extra_priced"] == pytest.approx(extra / (extra + 2), abs=1e-5)
        assert features["storage_price"] == pytest.approx(rent / (rent + 5), abs=1e-5)
        moved += features["extra_energy"][0] > 0
        observation = env.step(0)[0]
        assert observation in env.observation_space
    assert moved  # Or the prices were not put to the test.


def test_a_batch_refuses_a_wrong_choice_and_prices_without_candidates():
    envs = gym.make_vec(ID, 2, candidates=4)
    envs.reset(seed=0)
    for action in ([0, 4], [-1, 0], [0.0, 1.0], [0], [[0], [0, 1]]):
        with pytest.raises(InputError, match="2 integers from 0 to 3"):
            envs.step(action)
    assert envs.placements.shape == (2, 4, 10)
    with pytest.raises(InputError, match="Give candidates"):
        gym.make_vec(ID, 2, prices=True)
