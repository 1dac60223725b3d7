"""A training run: learn, validate, keep the best, and go on after an interruption."""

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
from cacheenv_agents.learned.policy import Policy, network_digest
from cacheenv_train.training.curve import draw_curve
from cacheenv_train.training.folder import RunFolder
from cacheenv_train.training.forecast_learner import ForecastLearner
from cacheenv_train.training.learner import Learner
from cacheenv_train.training.sb3_learner import Sb3Learner
from cacheenv_train.training.scorer_learner import ScorerLearner
from cacheenv_train.training.validation import Split, mean_gap, references_j, split
from cacheenv_train.training.value_learner import ValueLearner

_VALIDATIONS = 20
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
    """Train into ``out``, or go on with the same run there. Returns the run's last status."""
    if varied and recipe != "value":
        raise InputError(f"--varied needs the value recipe, since {recipe} trains on one network.")
    parts = split(scenario, validation)
    folder = RunFolder(out)
    steps = steps or folder.default_steps(recipe, overwrite)
    listed: list[Instance | Timeline] = [*(parts.training.instances or ()), *parts.validation]
    settings = {
        "recipe": recipe,
        "steps": steps,
        "seed": seed,
        "varied": varied,
        "validation": validation,
        "scenario": json.loads(json.dumps(scenario.options, default=str)),
        "instances": hashlib.sha256("".join(each.digest for each in listed).encode()).hexdigest(),
    }
    about = {
        "modes": sorted({instance.mode for instance in listed}),
        "network": None
        if varied or _is_for_other_maps(scenario, recipe)
        else network_digest(scenario.network),
        "period": parts.period,
        "training": settings | {"unfinished": True},
    }
    status, state = folder.claim(settings, overwrite) or (_first_status(settings, parts), {})
    if status["steps"] >= steps:
        say(f"{out} already holds this run, finished. Add --overwrite to train it again.")
        return status

    # These networks are too small to gain from threads, and one gives the same result everywhere.
    torch.set_num_threads(1)
    own_seed = stream_key(f"learner after {status['steps']}", seed)
    learner: Learner
    if recipe == "value":
        # A run of release 1.0.0 goes on as it began.
        forecasts = "knobs" in state if state else _needs_forecast(parts, varied)
        kind = ForecastLearner if forecasts else ValueLearner
        learner = kind(parts.training, varied, np.random.default_rng(own_seed))
    elif recipe == "candidates-ppo" and "obs_rms/mean" not in state:  # Likewise.
        learner = ScorerLearner(recipe, parts.training, own_seed)
    else:
        learner = Sb3Learner(recipe, parts.training, own_seed)
    if state:
        say(f"Going on from step {status['steps']:,}.")
        learner.restore(state)
        learner.environment_s = status["environment_s"]
    say(f"Training the {recipe} recipe for {steps:,} steps.")
    folder.save(status, learner.state())
    with threadpool_limits(1):
        _learn(learner, parts, folder, status, about)
    return status


def _is_for_other_maps(scenario: Scenario, recipe: str) -> bool:
    """Whether a task tests on other networks, and the recipe's policy fits those."""
    task = TASKS.get(scenario.options.get("task", ""))
    moves = task is not None and any("topology" in change for change in task.changes)
    return moves and recipe in ("value", "candidates-ppo")


def _needs_forecast(parts: Split, varied: bool) -> bool:
    """Whether the demand is unknown. Made-up instances never have a wrong forecast."""
    return any(
        isinstance(each, Timeline) or (each.actual_requests is not None and not varied)
        for each in parts.validation
    )


def _first_status(settings: dict[str, Any], parts: Split) -> dict[str, Any]:
    references = references_j(parts.validation)
    return {
        "settings": settings,
        "steps": 0,
        "curve": [],
        "references_j": references,
        "gsac_gap": mean_gap("gsac", parts.validation, references),
        "learning_s": 0.0,
        "environment_s": 0.0,
    }


def _learn(
    learner: Learner, parts: Split, folder: RunFolder, status: dict[str, Any], about: dict[str, Any]
) -> None:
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
            interval = max(total // _VALIDATIONS, 2000)
            due = steps >= total or steps // interval > (steps - played) // interval
            if due:
                model, arrays = learner.export()
                # A repair would hide how well a value has been learned.
                policy = Policy({"model": model, **about}, arrays, repair=model["kind"] == FORECAST)
                gap = mean_gap(policy, parts.validation, status["references_j"])
                if all(gap < earlier for _, earlier in curve) or not folder.policy.exists():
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
