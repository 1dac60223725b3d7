"""Training, comparing agents, reproducing the paper, advice, and the ``cacheenv`` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cacheenv_train.advice.advising import Advice, advise
    from cacheenv_train.training.graph_policy import GraphPolicy
    from cacheenv_train.training.vec_env import BatchVecEnv

__all__ = ["Advice", "BatchVecEnv", "GraphPolicy", "advise"]

_LAZY = {  # The module that defines each name.
    "Advice": "advice.advising",
    "advise": "advice.advising",
    "BatchVecEnv": "training.vec_env",
    "GraphPolicy": "training.graph_policy",
}


def __getattr__(name: str) -> Any:
    """Import a name on first use, since each is slow to load, and some need an extra."""
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _LAZY[name].startswith("training."):
        from cacheenv_train.extras import require_extra

        require_extra("train", name)
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
