"""`demonstrations`: an agent's play as arrays, for imitation learning and offline RL."""

import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from cacheenv import EnergyCacheEnv, InputError, Schedule, Solution
from cacheenv.engine.drawn import reserved_seed
from cacheenv.envs.timeline import scored_epoch
from cacheenv.scenarios.drawn import Drawn
from cacheenv.scenarios.scenario import problem_of, source_of
from cacheenv.scenarios.timelines import DrawnTimelines
from cacheenv.support import checks
from cacheenv.support.terminal import progress
from cacheenv_agents import make_agent, solve
from cacheenv_agents.reactive.base import Reactive
from cacheenv_agents.registry import name_of
from cacheenv_train.runs.defaults import MOST_RUNS, MOST_SEED

_KEYS = ("observations", "masks", "actions", "rewards", "terminated")
_ROUNDING = 1e-9  # A smaller relative difference between two costs is none.


def demonstrations(
    env: gymnasium.Env, agent: Any = "planner", *, episodes: int = 100, seed: int = 0
) -> dict[str, Any]:
    """Record an agent's play in an environment, for imitation learning or offline RL.

    The agent solves each instance or timeline, and the environment is stepped with its placement.
    With `NodePicks`, a content's copies are picked in node order. With `CandidateActions`, the
    action is the cheapest of the candidates that differ from them at the fewest nodes.

    ``"planner"`` is the best teacher. ``"optimal"`` is a poor one: it chooses routes too, and its
    placement costs up to 20% more under the environment's routing. A warning says by how much the
    recorded cost differs from any agent's own.

    Args:
        env: One of cacheenv's single environments, with any wrappers.
        agent: Anything that `cacheenv_agents.make_agent` takes, but for a cache that reacts.
        episodes: How many to record.
        seed: Fixes the episodes. Drawn ones lie apart from all that `compare` and `score` play. Of
            a list of instances or a log's epochs, episode ``i`` is number ``seed + i``.

    Returns:
        Arrays with a row for each step, episode after episode: the ``observations`` before it (a
        dict of arrays for a ``Dict`` space), its ``masks``, ``actions`` and ``rewards``, and
        whether it ``terminated`` its episode. Unless it did, the next row has the next observation.

    Example:
        >>> import gymnasium
        >>> from cacheenv_train import demonstrations
        >>> steps = demonstrations(gymnasium.make("cacheenv:EnergyCache-v0"), "gsac", episodes=2)
        >>> steps["observations"].shape, steps["actions"].shape, int(steps["terminated"].sum())
        ((40, 77), (40, 10), 2)
    """
    if not isinstance(base := getattr(env, "unwrapped", None), EnergyCacheEnv):
        raise checks.InputTypeError(
            f"env must be one of cacheenv's single environments, not {checks.shown(env)}."
        )
    episodes = checks.whole(episodes, "episodes", least=1, most=MOST_RUNS)
    seed = checks.whole(seed, "seed", most=MOST_SEED)
    teacher = make_agent(agent)
    if isinstance(teacher, Reactive):
        raise InputError(f"{name_of(agent)} reacts to each request, which no action can express.")
    is_drawn = isinstance(source_of(base.scenario), Drawn | DrawnTimelines)
    steps = []
    costs_j = np.zeros((episodes, 2))  # The agent's own, and the environment's.
    with progress("Recording", episodes, usually_quick=True) as advance:
        for number in range(episodes):
            own_seed = reserved_seed("demonstrations", seed + number) if is_drawn else seed + number
            solution = solve(problem_of(base.scenario, own_seed), teacher, seed + number)
            observation, info = env.reset(seed=own_seed)
            for action in _actions(env, base, solution):
                masks = env.get_wrapper_attr("action_masks")()
                following, reward, terminated, truncated, info = env.step(action)
                if truncated and not terminated:
                    raise InputError("a wrapper cut the episode short. Leave that wrapper out.")
                steps.append((observation, masks, action, reward, terminated))
                observation = following
                if terminated:
                    break
            costs_j[number] = solution.cost_j, info["cost_j"]
            advance()
    own_j, recorded_j = costs_j.T
    if not np.allclose(recorded_j, own_j, rtol=_ROUNDING, atol=0):
        warnings.warn(
            f"the recorded episodes cost {recorded_j.sum() / own_j.sum() - 1:+.2%} against the "
            f"solutions of {name_of(agent)}, since the environment's actions and routing cannot "
            "express all of those.",
            stacklevel=2,
        )
    return dict(zip(_KEYS, map(_stacked, zip(*steps, strict=True)), strict=True))


def _actions(env: Any, base: Any, result: Solution | Schedule) -> Iterator[Any]:
    """The actions that play a solution or a schedule. Take each before asking for the next."""
    solutions: Any = result.solutions if isinstance(result, Schedule) else [result]
    placements = [solution.placement for solution in solutions]
    nodes = base.scenario.network.nodes
    while True:
        placement = placements[scored_epoch(base) if isinstance(result, Schedule) else 0]
        copies = np.isin(nodes, placement.get(base.episode.content, ()))
        if env.has_wrapper_attr("placements"):
            yield np.argmin((env.get_wrapper_attr("placements") != copies).sum(axis=1))
        elif isinstance(env.action_space, Discrete):
            yield from (*np.flatnonzero(copies), np.int64(len(nodes)))
        else:
            yield copies.astype(env.action_space.dtype)


def _stacked(rows: tuple[Any, ...]) -> Any:
    if isinstance(rows[0], dict):
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}
    return np.array(rows)
