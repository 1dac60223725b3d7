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
from cacheenv_agents.learned.graph import GRAPH, PickingPolicy
from cacheenv_agents.learned.mlp import PerceptronPolicy
from cacheenv_agents.learned.scorer import SCORER, ScorerPolicy
from cacheenv_agents.learned.value import ValuePolicy
from cacheenv_agents.learned.value.network import PRICED, SHAPES

FORMAT = "cacheenv-policy"
VERSION = 3
FILE_NAME = "policy.npz"
CHECKPOINT_FORMAT = "cacheenv-checkpoint"
CHECKPOINT_VERSION = 1
CHECKPOINT_NAME = "checkpoint.npz"
_KEYS = ("model", "modes", "network", "period", "training")


class Policy(Agent):
    """A trained policy of any kind of model, with the contents of its file.

    Args:
        about: The file's header. ``model`` gives the ``kind`` of model, its settings, and the
            ``additions`` to the paper's model that it sees. ``modes`` and ``network`` (a
            `network_digest`) say where it was trained; the network is None if that was on many.
            ``period`` is the span of a log that it was trained on, in Unix time. ``training``
            records the scenario and the recipe, and has ``unfinished`` until the run has ended.
        arrays: Its weights and normalisation.
        transfer: Play on another network or in another mode too, if the model can.
        repair: Improve the placement of a small instance by a short local search. Only a forecast,
            and a value network that reads prices, do so.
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
        self.period = about["period"]
        if self.period:
            times = documents.array(self.period, "period", 2)
            self.period = [checks.number(time, "period") for time in times]
        model = documents.mapping(about["model"], "model")
        named = documents.array(model.get("additions", []), "additions")
        self.seen_additions = frozenset(
            checks.one_of(name, additions.ADDITIONS, "addition") for name in named
        )
        self._kind = checks.one_of(
            model.get("kind"), (*SHAPES, FORECAST, GRAPH, SCORER, "perceptron"), "model"
        )
        self.fits_any_network = self._kind != "perceptron"
        self.trained_on_timelines = checks.flag(model.get("timeline", False), "timeline")
        self.trained_window = None
        self._model: Any
        if self._kind == FORECAST:
            self._model = Forecasting(arrays, repair)
        elif self._kind in SHAPES:
            self._model = ValuePolicy(self._kind, arrays, repair)
        elif self._kind == GRAPH:
            self._model = PickingPolicy(arrays)
        else:
            self.trained_window = (
                checked_window(model.get("window", 0)) if self.trained_on_timelines else None
            )
            self._model = (
                ScorerPolicy(model, arrays, self.trained_window or 0)
                if self._kind == SCORER
                else PerceptronPolicy(model, arrays, self.seen_additions)
            )

    @property
    def digest(self) -> str:
        """A hash of the header, the weights and ``repair``, which names its stored results."""
        state = hashlib.sha256(json.dumps([self.about, self.repair], sort_keys=True).encode())
        for name in sorted(self.arrays):
            state.update(name.encode() + self.arrays[name].tobytes())
        return state.hexdigest()

    def check(self, instance: Instance) -> None:
        if self.trained_on_timelines:
            raise InputError("the policy was trained on timelines. Add --timeline.")
        self._check_setting(instance)

    def check_timeline(self, timeline: Timeline) -> None:
        self._check_setting(timeline.setting)
        if self.period and timeline.start_s is not None:
            trained_from_s, trained_until_s = self.period
            epoch_s = timeline.setting.epoch_s
            scored_from_s = timeline.start_s + timeline.history * epoch_s
            scored_until_s = timeline.start_s + (timeline.history + timeline.epochs) * epoch_s
            if scored_from_s < trained_until_s - 1e-6 and trained_from_s < scored_until_s:
                warnings.warn(
                    "the policy was trained on some of the scored epochs, so its figures flatter "
                    "it. Raise history to leave those out.",
                    stacklevel=2,
                )

    def solved_window_length(self, timeline: Timeline) -> int:
        return (self.trained_window or 1) if self.trained_on_timelines else timeline.window

    def check_window_instance(self, window: Instance) -> None:
        """Accept any window instance: it is unicast, whatever mode the policy was trained for."""

    def _check_setting(self, instance: Instance) -> None:
        """Refuse another network or mode than in training, and warn of additions that are new."""
        anyway = "add :transfer=true to its name to play it anyway"
        if self.about["network"] not in (None, network_digest(instance.network)):
            problem = "the policy was trained for another network. Train one on this network"
            if not self.fits_any_network:
                raise InputError(f"{problem}.")
            if not self.transfer:
                raise InputError(f"{problem}, or {anyway}.")
        if instance.mode not in self.modes and not self.transfer:
            other = next(mode for mode in MODES if mode != instance.mode)
            raise InputError(
                f"the policy was trained for {other}. Use --mode {other}, or {anyway}."
            )
        if unseen := additions_of([instance]) - self.seen_additions:
            warnings.warn(
                f"the policy cannot see {additions.in_words(unseen)}, which the instance has. Its "
                "figures are right, but it may play poorly.",
                stacklevel=2,
            )

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        return self._model.act(episode, rng)

    def plan_epoch(self, past: Past, rng: np.random.Generator) -> Placement:
        if not self.trained_on_timelines:
            return solve_window(self, past, rng)
        if self.trained_window is None:  # A forecast, which reads the whole past.
            return self._model.plan_epoch(past, rng)
        episode = past.episode(self.trained_window)
        return {} if episode is None else play(self, episode, rng).placement

    def save(self, path: StrPath) -> None:
        """Write the policy file, atomically, in the oldest version of the format that holds it."""
        version = 2 if self.seen_additions or self._kind in (PRICED, SCORER) else 1
        header = {"format": FORMAT, "version": VERSION if self._kind == GRAPH else version}
        save_arrays(path, header | self.about, self.arrays)


def load_policy(path: StrPath, transfer: bool = False, repair: bool = True) -> Policy:
    """Read a policy file, or the one in a training run's folder. Warns if training is unfinished.

    Args:
        path: The file or the folder.
        transfer, repair: As `Policy` takes them.
    """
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
    """Whether the checkpoint in ``folder`` shows that the policy's training did not finish.

    Release 1.0.0 did not record that in the policy file itself.
    """
    with suppress(InputError, KeyError, TypeError):
        status, _ = load_arrays(folder / CHECKPOINT_NAME, CHECKPOINT_FORMAT, CHECKPOINT_VERSION)
        settings = status["settings"]
        return settings == policy.about["training"] and status["steps"] < settings["steps"]
    return False


def network_digest(network: Network) -> str:
    """A hash of a network's nodes, links and routers, whatever their capacities."""
    return hashlib.sha256(json.dumps(network.layout).encode()).hexdigest()[:16]
