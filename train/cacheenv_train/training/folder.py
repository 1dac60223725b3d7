"""A training run's folder: its files, its checkpoint, and the check that no other run is in it."""

import shutil
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cacheenv.files.arrays import load_arrays, save_arrays
from cacheenv.files.atomic import make_folder
from cacheenv.files.documents import mapping, record
from cacheenv.support.checks import InputError, located
from cacheenv_agents.learned.policy import (
    CHECKPOINT_FORMAT,
    CHECKPOINT_NAME,
    CHECKPOINT_VERSION,
    FILE_NAME,
    Policy,
    load_policy,
)
from cacheenv_train.training.recipes import RECIPES, RELEASE_1_0_STEPS

_KEYS = ("settings", "steps", "curve", "references_j", "gsac_gap", "learning_s", "environment_s")
_CURVE = "learning-curve.png"
_LOGS = "tensorboard"


def replaced_files(overwrite: bool) -> list[str]:
    """Patterns for the files in its folder that a run replaces or removes."""
    return [FILE_NAME, CHECKPOINT_NAME, _CURVE, *([f"{_LOGS}/**/*"] if overwrite else [])]


class RunFolder:
    """The files of one training run.

    A checkpoint has two parts. The *status* is the run's settings and progress, as `train`
    returns it. The *state* is the arrays of `Learner.state`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.policy = path / FILE_NAME
        self.checkpoint = path / CHECKPOINT_NAME
        self.curve = path / _CURVE
        self.logs = path / _LOGS

    def claim(
        self, settings: dict[str, Any], overwrite: bool
    ) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
        """Take the folder for a run, and refuse it if it holds another.

        Args:
            settings: What identifies the run.
            overwrite: Remove any run that the folder holds, this one included.

        Returns:
            The status and the state of this run's checkpoint, or None if it has none yet.
        """
        advice = "Choose another --out, or add --overwrite."
        make_folder(self.path)
        if overwrite:
            for file in (self.policy, self.curve, self.checkpoint):
                file.unlink(missing_ok=True)
            shutil.rmtree(self.logs, ignore_errors=True)
        if not self.checkpoint.exists():
            if self.policy.exists() or self.curve.exists():
                raise InputError(f"{self.path} already holds a policy. {advice}")
            return None
        status, state = self._load()
        stored = status["settings"]
        if differing := [name for name in settings if stored.get(name) != settings[name]]:
            raise InputError(
                f"{self.path} holds another run, which differs in {differing[0]}. {advice}"
            )
        if self.policy.exists():
            if self._policy().about["training"] not in (stored, stored | {"unfinished": True}):
                raise InputError(f"{self.policy} is not the policy of this run. {advice}")
        elif status["steps"] >= settings["steps"]:
            raise InputError(f"{self.path} holds this run, finished, but not its policy. {advice}")
        else:
            status["curve"] = []  # Its best point would describe a policy that is gone.
        return status, state

    def default_steps(self, recipe: str, overwrite: bool) -> int:
        """The recipe's default steps, or those of release 1.0.0 if the run here began with them."""
        if recipe in RELEASE_1_0_STEPS and not overwrite and self.checkpoint.exists():
            status, _ = self._load()
            began_with = status["settings"].get("steps")
            return began_with if began_with == RELEASE_1_0_STEPS[recipe] else RECIPES[recipe]
        return RECIPES[recipe]

    def _load(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        with located(self.checkpoint):
            status, state = load_arrays(self.checkpoint, CHECKPOINT_FORMAT, CHECKPOINT_VERSION)
            mapping(record(status, _KEYS, ("format", "version"))["settings"], "settings")
        return status, state

    def save(self, status: dict[str, Any], state: dict[str, np.ndarray]) -> None:
        """Replace the checkpoint, atomically."""
        header = {"format": CHECKPOINT_FORMAT, "version": CHECKPOINT_VERSION, **status}
        save_arrays(self.checkpoint, header, state)

    def mark_finished(self, settings: dict[str, Any]) -> None:
        """Rewrite the policy file without the mark of an unfinished run."""
        policy = self._policy()
        policy.about["training"] = settings
        policy.save(self.policy)

    def _policy(self) -> Policy:
        with warnings.catch_warnings(action="ignore"):  # That its training has not finished.
            return load_policy(self.policy)
