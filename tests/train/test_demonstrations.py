import gymnasium as gym
import numpy as np
import pytest

from cacheenv import CandidateActions, InputError, NodePicks
from cacheenv.engine.drawn import reserved_seed
from cacheenv.scenarios.scenario import problem_of
from cacheenv_agents import solve
from cacheenv_train import demonstrations
from conftest import CASES, ID, SHORT_TIMELINE, TIMELINE_ID

PLANNER = "planner:effort=0.01"
TIGHT = {"mode": "unicast", "requests": 40, "storage_mb": 150, "link_mbps": 200}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("make", "agent"),
    [
        (lambda: gym.make(ID, accuracy=0.7, **TIGHT), PLANNER),
        (lambda: NodePicks(gym.make(ID, observation="graph", **TIGHT)), PLANNER),
        (lambda: CandidateActions(gym.make(ID, **TIGHT)), "cheapest"),
        (lambda: NodePicks(gym.make(TIMELINE_ID, **SHORT_TIMELINE)), "greedy"),
    ],
)
def test_the_steps_replay_in_the_environment_and_cost_what_the_agent_does(make, agent):
    env = make()
    steps = demonstrations(env, agent, episodes=2, seed=5)
    rows = iter(range(len(steps["actions"])))
    for seed in (5, 6):
        own_seed = reserved_seed("demonstrations", seed)
        observation, _ = env.reset(seed=own_seed)
        returned = 0
        for row in rows:
            seen = steps["observations"]
            seen = {key: seen[key][row] for key in seen} if isinstance(seen, dict) else seen[row]
            np.testing.assert_equal(seen, observation)
            np.testing.assert_equal(steps["masks"][row], env.get_wrapper_attr("action_masks")())
            assert steps["actions"][row] in env.action_space
            observation, reward, terminated, _, _ = env.step(steps["actions"][row])
            assert (steps["rewards"][row], steps["terminated"][row]) == (reward, terminated)
            returned += reward
            if terminated:
                break
        solution = solve(problem_of(env.unwrapped.scenario, own_seed), agent, seed)
        assert -returned == pytest.approx(solution.cost_j, rel=1e-12)
    assert next(rows, None) is None


def test_the_oracle_is_warned_of_where_its_routes_matter():
    env = gym.make(ID, instance=CASES / "original-unicast.json")
    with pytest.warns(UserWarning, match=r"cost \+\d+\.\d+% against the solutions of optimal"):
        demonstrations(env, "optimal", episodes=1)


@pytest.mark.parametrize(
    ("make", "agent", "message"),
    [
        (lambda: gym.make(TIMELINE_ID, **SHORT_TIMELINE), "lru", "reacts to each request"),
        (lambda: gym.make_vec(ID, 2), "greedy", "single environments"),
        (lambda: gym.make(ID, max_episode_steps=3), "greedy", "cut the episode short"),
    ],
)
def test_what_cannot_be_recorded_is_refused(make, agent, message):
    with pytest.raises(InputError, match=message):
        demonstrations(make(), agent, episodes=1)
