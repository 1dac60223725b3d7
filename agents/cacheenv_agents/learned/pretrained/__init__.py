"""The agents ``learned`` and ``rl``: the policies that ship in the package."""

from functools import cache, cached_property
from pathlib import Path

import numpy as np

from cacheenv import Episode, Instance, Past
from cacheenv.model.instance import MODES
from cacheenv_agents.base import Agent
from cacheenv_agents.dispatch import Placement
from cacheenv_agents.learned.policy import Policy, load_policy
from cacheenv_agents.learned.value import ValuePolicy
from cacheenv_agents.learned.value.network import PRICED
from cacheenv_agents.search.priced import Priced
from cacheenv_agents.search.repair import MOST_CONTENTS, StepChooser

_PAPER_NODES = 10


class Learned(Agent):
    """The pretrained policies: a value network for instances and a forecast for timelines.

    Each mode has its own, and all play on any network.

    Args:
        repair: Improve the placement of a small instance by a short local search, and fall back on
            ``priced`` for a larger one where that does better. Without it, the value network
            places every content alone.
    """

    def __init__(self, repair: bool = True) -> None:
        self._policies = {
            name: Policy(_shipped(name).about, _shipped(name).arrays, repair=repair)
            for name in (*MODES, *(f"timeline-{mode}" for mode in MODES))
        }

    @cached_property
    def _players(self) -> dict[str, Agent]:
        """What plays the instances of each mode."""
        policies = {mode: self._policies[mode] for mode in MODES}
        return {
            mode: _CheckedAgainstPriced(PRICED, each.arrays, repair=True) if each.repair else each
            for mode, each in policies.items()
        }

    @property
    def digest(self) -> str:
        """A hash of the policies, which changes whenever one is retrained."""
        return " ".join(policy.digest for policy in self._policies.values())

    def check(self, instance: Instance) -> None:
        self._policies[instance.mode].check(instance)

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        return self._players[episode.instance.mode].act(episode, rng)

    def plan_epoch(self, past: Past, rng: np.random.Generator) -> Placement:
        return self._policies[f"timeline-{past.setting.mode}"].plan_epoch(past, rng)


class _CheckedAgainstPriced(ValuePolicy):
    """A pretrained value network that falls back on the Lagrangian heuristic, which it corrects.

    Beyond the paper's sizes its corrections can do more harm than the repair undoes, so there both
    play ahead, and the cheaper wins. An episode with more contents than any in its training is left
    to the heuristic.
    """

    most_planned = 160

    def starts(self, episode: Episode) -> list[StepChooser]:
        is_small = (
            len(episode.network.nodes) <= _PAPER_NODES and episode.steps_left <= MOST_CONTENTS
        )
        return [super().chooser(episode), *([] if is_small else [Priced().chooser(episode)])]

    def chooser(self, episode: Episode) -> StepChooser:
        is_long = episode.steps_done + episode.steps_left > self.most_planned
        return Priced().chooser(episode) if is_long else super().chooser(episode)


class Rl(Agent):
    """The pretrained graph policies, one for each mode, which PPO learned from the rewards alone.

    They play on any network, with no multipliers, search or repair. On a timeline they solve each
    window instance.
    """

    @property
    def digest(self) -> str:
        """A hash of the policies, which changes whenever one is retrained."""
        return " ".join(_shipped(f"rl-{mode}").digest for mode in MODES)

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        return _shipped(f"rl-{episode.instance.mode}").act(episode, rng)


def shipped_timeline_weights(mode: str) -> dict[str, np.ndarray]:
    """A copy of the weights of the pretrained forecast for timelines in this mode."""
    return {name: array.copy() for name, array in _shipped(f"timeline-{mode}").arrays.items()}


@cache
def _shipped(name: str) -> Policy:
    return load_policy(Path(__file__).with_name(f"{name}.npz"))
