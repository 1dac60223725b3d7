"""Training, comparing agents, reproducing the paper, advice, and the ``cacheenv`` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cacheenv_train.advice.advising import Advice, advise
    from cacheenv_train.demonstrating import demonstrations
    from cacheenv_train.runs.comparing import compare
    from cacheenv_train.runs.results import Results
    from cacheenv_train.scoring.score import score
    from cacheenv_train.training.graph_policy import GraphPolicy
    from cacheenv_train.training.starting import TrainingRun, train
    from cacheenv_train.training.vec_env import BatchVecEnv

__all__ = [
    "Advice",
    "BatchVecEnv",
    "GraphPolicy",
    "Results",
    "TrainingRun",
    "advise",
    "compare",
    "demonstrations",
    "score",
    "train",
]

_LAZY = {  # The module that defines each name.
    "Advice": "advice.advising",
    "advise": "advice.advising",
    "compare": "runs.comparing",
    "demonstrations": "demonstrating",
    "Results": "runs.results",
    "score": "scoring.score",
    "train": "training.starting",
    "TrainingRun": "training.starting",
    "BatchVecEnv": "training.vec_env",
    "GraphPolicy": "training.graph_policy",
}


def __dir__() -> list[str]:
    """List the names that load on first use too, for a notebook's completion."""
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    """Import a name on first use, since each is slow to load, and some need an extra."""
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("BatchVecEnv", "GraphPolicy"):
        from cacheenv_train.extras import require_extra

        require_extra("train", name)
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
