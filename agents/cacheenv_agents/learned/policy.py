"""Trained policies: their file, and the check that they are used where they were trained."""

import hashlib
import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cacheenv import Episode, InputError, Instance, Network, Past, Timeline
from cacheenv.engine import additions_of
from cacheenv.files import documents
from cacheenv.files.arrays import load_arrays, save_arrays
from cacheenv.files.atomic import StrPath
from cacheenv.model import additions
from cacheenv.model.instance import MODES
from cacheenv.model.timeline import checked_window
from cacheenv.support import checks
from cacheenv_agents.base import Agent, play
from cacheenv_agents.dispatch import Placement, solve_window
from cacheenv_agents.learned.forecast import FORECAST, Forecasting
from cacheenv_agents.learned.mlp import PerceptronPolicy
from cacheenv_agents.learned.scorer import SCORER, ScorerPolicy
from cacheenv_agents.learned.value import ValuePolicy
from cacheenv_agents.learned.value.network import PRICED, SHAPES

FORMAT = "cacheenv-policy"
VERSION = 2  # For a policy that is built on prices or sees an addition. Others are version 1.
FILE_NAME = "policy.npz"
CHECKPOINT_FORMAT = "cacheenv-checkpoint"
CHECKPOINT_VERSION = 1
CHECKPOINT_NAME = "checkpoint.npz"
_KEYS = ("model", "modes", "network", "period", "training")


class Policy(Agent):
    """A trained policy.

    Args:
        about: ``model`` says how to read the arrays, and which ``additions`` it sees.
            ``modes`` and ``network`` say where it was
            trained; the network is None if that was on many. ``period`` is the span of a log
            that it saw, in Unix time. ``training`` records the scenario and the recipe,
            and has ``unfinished`` until the run has ended.
        arrays: Its weights and normalisation.
        transfer: Play on another network or in another mode too, if the model can.
        repair: Mend a small episode by a short search, if the model is built on prices.
    """

    def __init__(
        self,
        about: Mapping[str, Any],
        arrays: Mapping[str, np.ndarray],
        transfer: bool = False,
        repair: bool = True,
    ) -> None:
        documents.record(dict(about), _KEYS, ("format", "version"))
        for name, values in arrays.items():
            if values.dtype.kind != "f" or not np.isfinite(values).all():
                raise InputError(f"the array {checks.shown(name)} must hold finite real numbers.")
        self.about = dict(about)
        self.arrays = dict(arrays)
        self.transfer = checks.flag(transfer, "transfer")
        self.repair = checks.flag(repair, "repair")
        self.modes = [
            checks.one_of(mode, MODES, "mode") for mode in documents.array(about["modes"], "modes")
        ]
        self.unfinished = "unfinished" in documents.mapping(about["training"], "training")
        period = about["period"]
        self.period = period and [
            checks.number(time, "period") for time in documents.array(period, "period", 2)
        ]
        model = documents.mapping(about["model"], "model")
        named = documents.array(model.get("additions", []), "additions")
        self.seen = frozenset(
            checks.one_of(name, additions.ADDITIONS, "addition") for name in named
        )
        self._kind = checks.one_of(
            model.get("kind"), (*SHAPES, FORECAST, SCORER, "perceptron"), "model"
        )
        self.any_size = self._kind != "perceptron"
        self.in_time = checks.flag(model.get("timeline", False), "timeline")
        self.trained_window = None
        self._player: Any
        if self._kind == FORECAST:
            self._player = Forecasting(arrays, repair)
        elif self._kind in SHAPES:
            self._player = ValuePolicy(self._kind, arrays, repair)
        else:
            self.trained_window = checked_window(model.get("window", 0)) if self.in_time else None
            self._player = (
                ScorerPolicy(model, arrays, self.trained_window or 0)
                if self._kind == SCORER
                else PerceptronPolicy(model, arrays, self.seen)
            )

    @property
    def digest(self) -> str:
        """Changes whenever the policy is retrained."""
        state = hashlib.sha256(json.dumps([self.about, self.repair], sort_keys=True).encode())
        for name in sorted(self.arrays):
            state.update(name.encode() + self.arrays[name].tobytes())
        return state.hexdigest()

    def check(self, instance: Instance) -> None:
        if self.in_time:
            raise InputError("the policy was trained on timelines. Add --timeline.")
        self._check_setting(instance)

    def check_timeline(self, timeline: Timeline) -> None:
        self._check_setting(timeline.setting)
        if self.period and timeline.start_s is not None:
            first_s, end_s = (
                timeline.start_s + epochs * timeline.setting.epoch_s
                for epochs in (timeline.history, timeline.history + timeline.epochs)
            )
            if first_s < self.period[1] - 1e-6 and self.period[0] < end_s:
                warnings.warn(
                    "the policy was trained on some of the scored epochs, so its figures flatter "
                    "it. Raise history to leave those out.",
                    stacklevel=2,
                )

    def solved_window_length(self, timeline: Timeline) -> int:
        return (self.trained_window or 1) if self.in_time else timeline.window

    def check_window_instance(self, window: Instance) -> None:
        """A window is always unicast, whatever the mode that the policy was trained for."""

    def _check_setting(self, instance: Instance) -> None:
        anyway = "add :transfer=true to its name to play it anyway"
        if self.about["network"] not in (None, network_digest(instance.network)):
            problem = "the policy was trained for another network. Train one on this network"
            if not self.any_size:
                raise InputError(f"{problem}.")
            if not self.transfer:
                raise InputError(f"{problem}, or {anyway}.")
        if instance.mode not in self.modes and not self.transfer:
            other = next(mode for mode in MODES if mode != instance.mode)
            raise InputError(
                f"the policy was trained for {other}. Use --mode {other}, or {anyway}."
            )
        if unseen := additions_of([instance]) - self.seen:
            warnings.warn(
                f"the policy cannot see {additions.in_words(unseen)}, which the instance has. Its "
                "figures are right, but it may play poorly.",
                stacklevel=2,
            )

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        return self._player.act(episode, rng)

    def plan_epoch(self, past: Past, rng: np.random.Generator) -> Placement:
        if not self.in_time:
            return solve_window(self, past, rng)
        if self.trained_window is None:
            return self._player.plan_epoch(past, rng)
        episode = past.episode(self.trained_window)
        return {} if episode is None else play(self, episode, rng).placement

    def save(self, path: StrPath) -> None:
        """Write the policy file, atomically."""
        header = {
            "format": FORMAT,
            "version": 2 if self.seen or self._kind in (PRICED, SCORER) else 1,
            **self.about,
        }
        save_arrays(path, header, self.arrays)


def load_policy(path: StrPath, transfer: bool = False, repair: bool = True) -> Policy:
    """Read a policy file, or the one in a training run's folder."""
    path = Path(path)
    if path.is_dir():
        path /= FILE_NAME
    with checks.located(path):
        policy = Policy(*load_arrays(path, FORMAT, VERSION), transfer, repair)
    policy.unfinished |= path.name == FILE_NAME and _stopped_early(policy, path.parent)
    if policy.unfinished:
        warnings.warn(
            f"{path}: its training has not finished, so this is only the best policy so far. "
            "The same train command goes on with it.",
            stacklevel=2,
        )
    return policy


def _stopped_early(policy: Policy, folder: Path) -> bool:
    """What the checkpoint beside a policy says. Release 1.0.0 marked nothing in the policy."""
    with suppress(InputError, KeyError, TypeError):
        status, _ = load_arrays(folder / CHECKPOINT_NAME, CHECKPOINT_FORMAT, CHECKPOINT_VERSION)
        settings = status["settings"]
        return settings == policy.about["training"] and status["steps"] < settings["steps"]
    return False


def network_digest(network: Network) -> str:
    """Identifies the nodes, links and routers, whatever their capacities."""
    return hashlib.sha256(json.dumps(network.layout).encode()).hexdigest()[:16]
