"""The recipe ``rl``: MaskablePPO with `GraphPolicy` on node picks, from the rewards alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from cacheenv import Scenario, Timeline
from cacheenv.model.additions import ADDITIONS
from cacheenv.scenarios.scenario import problem_of, source_of
from cacheenv_agents.learned.graph import GRAPH, shapes_for
from cacheenv_train.training.graph_policy import WIDTH, GraphNetwork, GraphPolicy
from cacheenv_train.training.groups import GroupBuffer, Groups
from cacheenv_train.training.learner import (
    Arrays,
    Learner,
    annealed,
    restore_torch,
    torch_state,
    training_seed,
)
from cacheenv_train.training.muon import Muon
from cacheenv_train.training.random_instances import (
    geometric_network,
    log_uniform,
    random_network,
    varied_source,
    with_uneven_delays,
)
from cacheenv_train.training.sb3_learner import TimedVecEnv

GROUPS = 16
ROLLOUT_STEPS = 64
LEARNING_RATE = 2e-3
ENTROPY_WEIGHT = 0.1  # At the start. It falls as the learning rate does.

# With domain randomisation. Its runs are long, and at the other rate and without weight decay, over
# half of the hidden units would die in them.
VARIED_LEARNING_RATE = 1e-3
VARIED_WEIGHT_DECAY = 0.1
RANDOM_SHARE = 0.4  # Of the batches.
GEOMETRIC_SHARE = 0.5  # Of the random networks.
UNEVEN_DELAY_SHARE = 0.75  # Of the same.
# Of the random batches in multicast. A tight delay limit makes a placement a set cover, in which
# the copy that saves most is often the wrong first pick.
TIGHT_DELAY_SHARE = 0.4
MOST_NODES = 50  # Of a random network.
MOST_CONTENTS = 40


class RlLearner(Learner):
    """Trains one graph network on a series of batches, each with new instances.

    Stable-Baselines3 fixes a model's spaces, and a batch may be on a new network. So each batch has
    a model of its own, and all share the weights and the optimiser.

    Args:
        scenario: What to train on.
        varied: Also train on random networks and demand (domain randomisation).
        seed: Fixes the learner's randomness.
    """

    def __init__(self, scenario: Scenario, varied: bool, seed: int) -> None:
        set_random_seed(seed % 2**32)
        self.scenario = scenario
        self.varied = varied
        self.rng = np.random.default_rng(seed)
        self.progress = 0.0
        self.groups = self._new_groups()
        self.network = GraphNetwork(self.groups.observation_space, WIDTH)
        self.learning_rate = VARIED_LEARNING_RATE if varied else LEARNING_RATE
        decay = VARIED_WEIGHT_DECAY if varied else 0.0
        self.optimiser = Muon(self.network.parameters(), self.learning_rate, decay)
        self.model = self._new_model()

    def _new_groups(self) -> Groups:
        rng = self.rng
        if not self.varied or rng.random() > RANDOM_SHARE:
            return Groups(self.scenario, [training_seed(rng) for _ in range(GROUPS)])
        like = problem_of(self.scenario, training_seed(rng))
        if isinstance(like, Timeline):  # Its window instances are unicast.
            like = replace(like.setting, mode="unicast")
        is_own = len(like.network.nodes) <= MOST_NODES and rng.random() < 0.15
        draw = geometric_network if rng.random() < GEOMETRIC_SHARE else random_network
        network = like.network if is_own else draw(rng, MOST_NODES)
        if rng.random() < UNEVEN_DELAY_SHARE:
            network = with_uneven_delays(network, rng)
        instances = [
            varied_source(like, rng, network, MOST_CONTENTS, has_windows=True)()
            for _ in range(GROUPS)
        ]
        if like.mode == "multicast" and rng.random() < TIGHT_DELAY_SHARE:
            instances = [
                replace(each, max_delay_us=int(log_uniform(rng, 600, 3000))) for each in instances
            ]
        return Groups(Scenario(instances), list(range(GROUPS)))

    def _new_model(self) -> MaskablePPO:
        model = MaskablePPO(
            GraphPolicy,
            TimedVecEnv(self.groups, self),
            lambda _: annealed(self.learning_rate, self.progress),
            n_steps=ROLLOUT_STEPS,
            batch_size=512,
            n_epochs=2,
            gamma=1.0,
            gae_lambda=0.8,
            vf_coef=0.5,
            rollout_buffer_class=GroupBuffer,
            rollout_buffer_kwargs={"groups": self.groups},
            policy_kwargs={
                "features_extractor_class": lambda *_, **__: self.network,
                "optimizer_class": lambda *_, **__: self.optimiser,
            },
            device="cpu",
        )
        model.set_logger(Logger(None, []))
        return model

    def learn_round(self, progress: float, most_steps: int) -> int:
        # A group's members drift apart as they pick more or fewer copies, so begin anew soon.
        if self.groups.finished.mean() >= 0.5:
            self.groups = self.in_environment(self._new_groups)
            self.model = self._new_model()
        self.progress = progress
        self.model.ent_coef = annealed(ENTROPY_WEIGHT, progress)
        steps = ROLLOUT_STEPS * self.groups.num_envs
        self.model.learn(steps, reset_num_timesteps=False)
        return steps

    def export(self) -> tuple[dict[str, Any], Arrays]:
        weights = self.network.state_dict()
        arrays = {name: weights[name].numpy().copy() for name in shapes_for(WIDTH)}
        seen = ADDITIONS if self.varied else source_of(self.scenario).additions
        return {"kind": GRAPH, "additions": sorted(seen)}, arrays

    def state(self) -> Arrays:
        return torch_state(self.network, self.optimiser)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        restore_torch(self.network, self.optimiser, state)
