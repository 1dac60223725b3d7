import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import cacheenv
from cacheenv import CandidateActions, InputError, Scenario
from cacheenv.kernels.batch import BLOCK
from cacheenv.scenarios.scenario import with_timeline
from cacheenv_agents import solve
from conftest import ID, SHORT_TIMELINE, TIMELINE_ID, TIMELINES, write
from plain_timeline import PlainTimeline

LOG = {"demand": TIMELINES / "triangle.csv", "topology": TIMELINES / "triangle-map.json"}
variants = pytest.mark.parametrize(
    "options",
    [
        SHORT_TIMELINE,
        SHORT_TIMELINE | {"mode": "unicast", "max_delay_ms": 1, "service_flows": 5, "horizon": 0},
        SHORT_TIMELINE | {"fetch_hops": 0, "popularity": "head", "drift": 0.5, "link_mbps": 90},
        LOG | {"window": 1},
    ],
)


def made_for(timeline):
    return gym.make(TIMELINE_ID, scenario=with_timeline(Scenario(timeline=True), timeline))


@variants
def test_gymnasiums_checker_passes(options):
    check_env(gym.make(TIMELINE_ID, **options).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("seed", range(60))
def test_rewards_are_the_plain_models_real_costs(seed):
    plain = PlainTimeline(seed)
    rng = np.random.default_rng(seed)
    env = made_for(plain.timeline())
    rewards = {}
    ended = False
    env.reset(seed=0)
    while not ended:
        content = env.unwrapped.episode.content
        epoch = env.unwrapped._epoch
        _, reward, ended, _, info = env.step(rng.random(env.action_space.n) < 0.4)
        rewards.setdefault(epoch, {})[content] = reward
    schedule = env.unwrapped.solution()
    assert cacheenv.verify(plain.timeline(), schedule) == []
    assert -sum(sum(each.values()) for each in rewards.values()) == pytest.approx(schedule.cost_j)
    assert [info[key] for key in ("cost_j", "energy_j", "gain", "hit_ratio")] == pytest.approx(
        [schedule.cost_j, schedule.energy_j, schedule.gain, schedule.hit_ratio]
    )
    placements = [{}, *(solution.placement for solution in schedule.solutions)]
    for epoch, paid in rewards.items():
        held, placement = placements[epoch - plain.history : epoch - plain.history + 2]
        costs = plain.costs(epoch, held, placement, list(paid))
        alone = slice(epoch == min(rewards) > plain.history, -1)  # The others carry more.
        assert [-reward for reward in paid.values()][alone] == pytest.approx(costs[alone])


@variants
def test_an_agent_sees_in_solve_what_it_sees_in_the_environment(options):
    env = gym.make(TIMELINE_ID, **options)
    seen = []

    class Agent:
        def plan_epoch(self, past, rng):
            episode = past.episode(horizon=env.unwrapped.horizon)
            while episode and not episode.done:
                action = rng.random(env.action_space.n) < 0.3
                seen.append((episode.instance, episode.observation(), episode.room, action))
                episode.step(action)
            return episode.placement if episode else {}

    schedule = solve(env.unwrapped.scenario.timeline(5), Agent())
    observation, _ = env.reset(seed=5)
    for instance, expected, room, action in seen:
        assert env.unwrapped.episode.instance == instance
        assert observation == pytest.approx(expected, abs=1e-6)
        assert env.unwrapped.episode.observation() == pytest.approx(expected, abs=1e-6)
        assert (env.unwrapped.action_masks()[1::2] == room).all()
        observation, _, ended, _, info = env.step(action)
    assert ended
    assert info["cost_j"] == pytest.approx(schedule.cost_j)


def test_the_observation_shows_the_last_epochs_newest_first():
    env = gym.make(TIMELINE_ID, **LOG, history=2, window=3, mode="unicast")
    observation = env.reset(seed=0)[0]
    parts = env.unwrapped.observation_parts
    # The film was asked for twice at a, and then three times. Five epochs are left.
    assert observation[parts["history"]] == pytest.approx([3 / 5, 0, 2 / 4, 0, 0, 0])
    assert observation[parts["epochs_left"]] == pytest.approx([5 / 13])
    env.step([0, 0, 1])
    assert list(env.step([0, 0, 0])[0][parts["held"]]) == [0, 0, 1]


def test_no_observation_or_episode_depends_on_the_present_or_the_future():
    timeline = Scenario(timeline=True, **SHORT_TIMELINE).timeline()
    content = timeline.content.copy()
    content[timeline.first_request[timeline.history + 1] :] = 3
    seen = []
    for env in map(made_for, (timeline, replace(timeline, content=content))):
        observation = env.reset(seed=0)[0]
        shown = []
        while (epoch := env.unwrapped._epoch - timeline.history) < 3:
            episode = env.unwrapped.episode
            arrays = [part.tobytes() for part in (*episode._state[1:-1], episode._recent)]
            shown.append((epoch, observation.tobytes(), episode.instance, arrays))
            observation = env.step(np.arange(10) == len(shown) % 10)[0]
        seen.append(shown)
    early, late = ([[s for s in shown if (s[0] < 2) == side] for shown in seen] for side in (1, 0))
    assert early[0] == early[1]
    assert late[0] != late[1]


@variants
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_batch_plays_what_single_environments_play(options, mode):
    envs = 2 * BLOCK + 3  # Each thread has a whole block and a part of one.
    batch = gym.make_vec(TIMELINE_ID, envs, threads=2, autoreset_mode=mode, **options)
    singles = gym.make_vec(TIMELINE_ID, envs, "sync", {"autoreset_mode": mode}, **options)
    np.testing.assert_equal(batch.reset(seed=4), singles.reset(seed=4))
    batch.action_space.seed(0)
    for _ in range(120):
        actions = batch.action_space.sample()
        np.testing.assert_equal(batch.action_masks(), singles.call("action_masks"))
        ours = batch.step(actions)
        theirs = singles.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        for key in theirs[4].keys() - {"final_obs"}:
            np.testing.assert_equal(ours[4][key], theirs[4][key])
        for env in np.flatnonzero(theirs[4].get("_final_obs", ())):
            np.testing.assert_equal(ours[4]["final_obs"][env], theirs[4]["final_obs"][env])


def test_an_episode_that_was_handed_out_outlives_its_epoch():
    env = gym.make(TIMELINE_ID, **SHORT_TIMELINE)
    env.reset(seed=0)
    ahead = env.unwrapped.episode.copy()
    before = ahead.observation()
    for _ in range(ahead.steps_left + 2):
        env.step(np.ones(10))
    assert (ahead.observation() == before).all()
    assert env.unwrapped.episode.instance != ahead.instance


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_clone_goes_on_alike_and_apart(clone):
    env = CandidateActions(gym.make(TIMELINE_ID, **SHORT_TIMELINE, render_mode="ansi"))
    env.reset(seed=0)
    env.step(0)
    runs = []
    for each in (clone(env), env):
        runs.append([each.step(0)])
        while not runs[-1][-1][2]:
            runs[-1].append(each.step(0))
        runs[-1].append(each.render())
    np.testing.assert_equal(*runs)
    cheapest = solve(env.unwrapped.scenario.timeline(0), "cheapest")
    assert runs[0][-2][4]["cost_j"] == pytest.approx(cheapest.cost_j, rel=0.05)


def test_each_environment_refuses_the_others_scenarios(triangle):
    for name, arguments in ((ID, {"timeline": True}), (TIMELINE_ID, {"scenario": Scenario()})):
        for make in (gym.make, gym.make_vec):
            with pytest.raises(
                InputError, match="plays the tasks and scenarios with timeline=True"
            ):
                make(name, **arguments)
    with pytest.raises(InputError, match="an instance is one epoch"):
        gym.make(TIMELINE_ID).reset(options={"instance": triangle})
    with pytest.raises(InputError, match="would have no step"):
        gym.make(TIMELINE_ID, **LOG, history=5, window=1, epochs=1)


def test_an_epoch_works_only_on_the_contents_of_its_window(tmp_path):
    rows = [(0, f"old{n}") for n in range(5000)]
    rows += [(10 * epoch + 9.9, f"c{epoch + n}") for epoch in range(1, 9) for n in range(3)]
    rows.insert(5009, (39.9, "old7"))
    lines = "".join(f"{1_700_000_000 + time},{name},7,1000\n" for time, name in rows)
    log = write(tmp_path / "log.csv", "time,content,router,bytes\n" + lines)
    env = gym.make(TIMELINE_ID, demand=log, history=1, window=1).unwrapped
    env.reset(seed=0)
    walked = {}
    ended = False
    while not ended:
        walked[env._epoch] = int(env._batch.state.header["contents"][0])
        ended = env.step(np.zeros(10, np.int8))[2]
    assert list(walked.values()) == [5003, 4, 5, 5, 4, 4, 4, 4]
    later = gym.make(TIMELINE_ID, demand=log, history=2, window=1).unwrapped
    assert later._batch.state.size.shape == (1, 5)
