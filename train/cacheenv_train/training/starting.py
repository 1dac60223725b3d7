"""`train`, which the command of that name calls. This module loads no PyTorch."""

import os
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import Any

from cacheenv import Scenario
from cacheenv.files.atomic import StrPath
from cacheenv.scenarios.options import OPTIONS
from cacheenv.support import checks
from cacheenv.support.terminal import quietly
from cacheenv_train.extras import require_extra
from cacheenv_train.runs import cases, outputs
from cacheenv_train.runs.defaults import MOST_SEED, MOST_STEPS, MOST_VALIDATION
from cacheenv_train.training.folder import replaced_files
from cacheenv_train.training.recipes import RECIPES


@dataclass(frozen=True, repr=False)
class TrainingRun:
    """A finished training run. It stands for its folder, so it works wherever an agent does.

    Gaps are fractions over the oracle's cost on the validation instances, or over its bound where
    that is unproved.

    Attributes:
        folder: Holds the best policy, the learning curve and the checkpoint.
        curve: The step and the gap of each validation.
        gsac_gap: GSAC's gap.
        learning_s: The seconds of learning, without validation.
        environment_s: Those of them that the environment took.
    """

    folder: Path
    curve: list[tuple[int, float]] = field(hash=False)
    gsac_gap: float
    learning_s: float
    environment_s: float

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        gap, step = min((gap, step) for step, gap in self.curve)
        return (
            f"Kept the policy of step {step:,} in {self.folder}. On validation it is {gap:.1%} "
            f"above the oracle (its bound, where unproved), and GSAC {self.gsac_gap:.1%}.\n"
            f"Learning took {self.learning_s:.0f} s, "
            f"{self.environment_s / self.learning_s:.1%} of it in the environment."
        )


def train(
    out: StrPath = "runs/policy",
    instances: Any = None,
    *,
    scenario: Scenario | None = None,
    recipe: str = "value",
    steps: int | None = None,
    seed: int = 0,
    varied: bool = False,
    validation: int = 48,
    overwrite: bool = False,
    quiet: bool = False,
    **options: Any,
) -> TrainingRun:
    """Train a policy, as ``cacheenv train`` does. After an interruption, the same call goes on.

    Args:
        out: The run's folder.
        instances: Instances or their files, on one network. Or a `Scenario`.
        scenario: The `Scenario` to train on. By default, ``options`` make one.
        recipe: How to learn. docs/training.md lists the recipes.
        steps: The steps to play, by default the recipe's own number.
        seed: Seeds the training.
        varied: Whether to train on random networks and demand too, for a policy that plays any.
        validation: The most instances on which to choose the best policy.
        overwrite: Whether to replace another run in ``out``.
        quiet: Whether to leave out notes and progress.
        **options: The options of a `Scenario`, such as ``mode="unicast"``.

    Returns:
        The run, which `compare`, `score` and ``solve`` take as an agent.
    """
    checks.known_keys(options, [*OPTIONS, "instance", *signature(train).parameters], "option")
    if not isinstance(out, str | os.PathLike):
        raise checks.InputTypeError(f"out must be a folder's path, not {checks.shown(out)}.")
    folder = Path(out)
    settings: dict[str, Any] = {
        "recipe": checks.one_of(recipe, RECIPES, "recipe"),
        "steps": steps if steps is None else checks.whole(steps, "steps", least=1, most=MOST_STEPS),
        "seed": checks.whole(seed, "seed", most=MOST_SEED),
        "varied": checks.flag(varied, "varied"),
        "validation": checks.whole(validation, "validation", least=1, most=MOST_VALIDATION),
        "overwrite": checks.flag(overwrite, "overwrite"),
    }
    require_extra("train", "training")
    outputs.reserve_in(folder, replaced_files(overwrite))
    with quietly(checks.flag(quiet, "quiet")):
        chosen = cases.scenario_from(instances, scenario, options)
        outputs.allow_reading_all()
        import torch

        from cacheenv_train.training import run

        threads = torch.get_num_threads()
        try:
            status = run.train(chosen, folder, **settings)
        finally:
            torch.set_num_threads(threads)  # The caller may go on to train models of their own.
    curve = [(step, gap) for step, gap in status["curve"]]
    return TrainingRun(
        folder, curve, status["gsac_gap"], status["learning_s"], status["environment_s"]
    )
