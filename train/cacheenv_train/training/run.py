"""A training run: learn, validate, keep the best policy, and resume after an interruption."""

import hashlib
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch.utils.tensorboard import SummaryWriter

from cacheenv import InputError, Instance, Scenario, Timeline
from cacheenv.kernels.rng import stream_key
from cacheenv.scenarios.tasks import TASKS
from cacheenv.support.terminal import progress, say
from cacheenv_agents.learned.forecast import FORECAST
from cacheenv_agents.learned.forecast.decision import TUNING_ARRAY
from cacheenv_agents.learned.policy import Policy, network_digest
from cacheenv_train.training.curve import draw_curve
from cacheenv_train.training.folder import RunFolder
from cacheenv_train.training.forecast_learner import ForecastLearner
from cacheenv_train.training.learner import Learner
from cacheenv_train.training.rl_learner import RlLearner
from cacheenv_train.training.sb3_learner import Sb3Learner
from cacheenv_train.training.scorer_learner import ScorerLearner
from cacheenv_train.training.validation import Split, mean_gap, references_j, split
from cacheenv_train.training.value_learner import ValueLearner

_VALIDATIONS = 20  # In a run.
_FEWEST_STEPS_PER_VALIDATION = 2000
_CHECKPOINT_EVERY_S = 10


def train(
    scenario: Scenario,
    out: Path,
    *,
    recipe: str,
    steps: int | None,
    seed: int,
    varied: bool,
    validation: int,
    overwrite: bool,
) -> dict[str, Any]:
    """Train a policy, or resume the same run from its checkpoint.

    Args:
        scenario: What to train and validate on.
        out: The run's folder.
        recipe: A name in `RECIPES`.
        steps: How many environment steps to train for, or None for the recipe's default.
        seed: Fixes the learner's randomness.
        varied: Also train on random networks and demand (domain randomisation).
        validation: The most instances on which to choose the best policy.
        overwrite: Replace any run that the folder holds.

    Returns:
        The run's status: its ``settings``; the ``steps`` played; the ``curve`` of steps and
        validation gaps; the ``references_j`` that gaps are taken over; GSAC's gap, ``gsac_gap``;
        and the seconds of learning, ``learning_s``, of which ``environment_s`` in the environment.
    """
    if varied and recipe not in ("value", "rl"):
        raise InputError(f"--varied needs the recipe value or rl: {recipe} trains on one network.")
    data = split(scenario, validation)
    folder = RunFolder(out)
    steps = steps or folder.default_steps(recipe, overwrite)
    problems: list[Instance | Timeline] = [*(data.training.instances or ()), *data.validation]
    settings = {
        "recipe": recipe,
        "steps": steps,
        "seed": seed,
        "varied": varied,
        "validation": validation,
        "scenario": json.loads(json.dumps(scenario.options, default=str)),
        "instances": hashlib.sha256("".join(each.digest for each in problems).encode()).hexdigest(),
    }
    about = {
        "modes": sorted({instance.mode for instance in problems}),
        "network": None
        if varied or _is_for_other_networks(scenario, recipe)
        else network_digest(scenario.network),
        "period": data.period,
        "training": settings | {"unfinished": True},
    }
    status, state = folder.claim(settings, overwrite) or (_first_status(settings, data), {})
    if status["steps"] >= steps:
        say(f"{out} already holds this run, finished. Add --overwrite to train it again.")
        return status

    # These networks are too small to gain from threads, and one gives the same result everywhere.
    torch.set_num_threads(1)
    learner_seed = stream_key(f"learner after {status['steps']}", seed)
    learner: Learner
    if recipe == "value":
        # A checkpoint's arrays say which learner began the run. Release 1.0.0 had no forecast.
        forecasts = TUNING_ARRAY in state if state else _needs_forecast(data, varied)
        kind = ForecastLearner if forecasts else ValueLearner
        learner = kind(data.training, varied, np.random.default_rng(learner_seed))
    elif recipe == "rl":
        learner = RlLearner(data.training, varied, learner_seed)
    elif recipe == "candidates-ppo" and "obs_rms/mean" not in state:
        # Release 1.0.0 used a perceptron for this recipe, whose checkpoint has that array.
        learner = ScorerLearner(recipe, data.training, learner_seed)
    else:
        learner = Sb3Learner(recipe, data.training, learner_seed)
    if state:
        say(f"Going on from step {status['steps']:,}.")
        learner.restore(state)
        learner.environment_s = status["environment_s"]
    say(f"Training the {recipe} recipe for {steps:,} step{'s' * (steps != 1)}.")
    folder.save(status, learner.state())
    with threadpool_limits(1):
        _learn(learner, data, folder, status, about)
    return status


def _is_for_other_networks(scenario: Scenario, recipe: str) -> bool:
    """Whether a task tests on other networks, and the recipe's policy fits those."""
    task = TASKS.get(scenario.options.get("task", ""))
    tests_elsewhere = task is not None and any("topology" in change for change in task.changes)
    return tests_elsewhere and recipe in ("value", "rl", "candidates-ppo")


def _needs_forecast(data: Split, varied: bool) -> bool:
    """Whether the demand is unknown. The random instances of ``varied`` have a right forecast."""
    return any(
        isinstance(each, Timeline) or (each.actual_requests is not None and not varied)
        for each in data.validation
    )


def _first_status(settings: dict[str, Any], data: Split) -> dict[str, Any]:
    references = references_j(data.validation)
    return {
        "settings": settings,
        "steps": 0,
        "curve": [],
        "references_j": references,
        "gsac_gap": mean_gap("gsac", data.validation, references),
        "learning_s": 0.0,
        "environment_s": 0.0,
    }


def _learn(
    learner: Learner, data: Split, folder: RunFolder, status: dict[str, Any], about: dict[str, Any]
) -> None:
    """Learn until the run's steps are played, with validations and checkpoints on the way.

    Args:
        learner: The recipe's learner.
        data: Gives the validation instances.
        folder: Where the best policy, the curve and the checkpoint go.
        status: The run's status, which is kept up to date in place.
        about: The policy file's header, without its ``model``.
    """
    total = status["settings"]["steps"]
    curve = status["curve"]
    saved_at = time.monotonic()
    note = ""
    with (
        SummaryWriter(str(folder.logs), purge_step=status["steps"] + 1) as log,
        progress("Training", total, status["steps"]) as advance,
    ):
        while status["steps"] < total:
            began = time.perf_counter()
            played = learner.learn_round(status["steps"] / total, total - status["steps"])
            status["learning_s"] += time.perf_counter() - began
            status["environment_s"] = learner.environment_s
            status["steps"] = steps = status["steps"] + played
            interval = max(total // _VALIDATIONS, _FEWEST_STEPS_PER_VALIDATION)
            due = steps >= total or steps // interval > (steps - played) // interval
            if due:
                model, arrays = learner.export()
                # A repair would hide how well a value has been learned.
                policy = Policy({"model": model, **about}, arrays, repair=model["kind"] == FORECAST)
                gap = mean_gap(policy, data.validation, status["references_j"])
                if all(gap < earlier_gap for _, earlier_gap in curve) or not folder.policy.exists():
                    policy.save(folder.policy)
                if steps >= total:
                    folder.mark_finished(status["settings"])
                curve.append([steps, gap])
                note = f"(gap {gap:.1%}, GSAC {status['gsac_gap']:.1%})"
                for name, value in (("policy", gap), ("gsac", status["gsac_gap"]), ("optimum", 0)):
                    log.add_scalar(f"validation_gap/{name}", value, steps)
                log.flush()
                title = f"{status['settings']['recipe']}, {' and '.join(about['modes'])}"
                draw_curve(folder.curve, curve, status["gsac_gap"], title)
            if due or time.monotonic() > saved_at + _CHECKPOINT_EVERY_S:
                folder.save(status, learner.state())
                saved_at = time.monotonic()
            advance(played, note)
