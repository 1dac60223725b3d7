"""The ``learned`` agent: the policies that ship in the package, for instances and timelines."""

from functools import cache
from pathlib import Path

import numpy as np

from cacheenv import Episode, Instance, Past
from cacheenv.model.instance import MODES
from cacheenv_agents.base import Agent
from cacheenv_agents.dispatch import Placement
from cacheenv_agents.learned.policy import Policy, load_policy


class Learned(Agent):
    """The pretrained policies: a value network for instances and a forecast for timelines.

    Each mode has its own, and all play on any network.

    Args:
        repair: Improve the placement of a small instance by a short local search.
    """

    def __init__(self, repair: bool = True) -> None:
        self._policies = {
            name: Policy(_shipped(name).about, _shipped(name).arrays, repair=repair)
            for name in (*MODES, *(f"timeline-{mode}" for mode in MODES))
        }

    @property
    def digest(self) -> str:
        """A hash of the policies, which changes whenever one is retrained."""
        return " ".join(policy.digest for policy in self._policies.values())

    def check(self, instance: Instance) -> None:
        self._policies[instance.mode].check(instance)

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        return self._policies[episode.instance.mode].act(episode, rng)

    def plan_epoch(self, past: Past, rng: np.random.Generator) -> Placement:
        return self._policies[f"timeline-{past.setting.mode}"].plan_epoch(past, rng)


def shipped_timeline_weights(mode: str) -> dict[str, np.ndarray]:
    """A copy of the weights of the pretrained forecast for timelines in this mode."""
    return {name: array.copy() for name, array in _shipped(f"timeline-{mode}").arrays.items()}


@cache
def _shipped(name: str) -> Policy:
    return load_policy(Path(__file__).with_name(f"{name}.npz"))
