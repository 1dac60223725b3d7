"""Training policies, comparing agents, reproducing the paper, and the ``cacheenv`` command."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cacheenv_train.training.vec_env import BatchVecEnv

__all__ = ["BatchVecEnv"]


def __getattr__(name: str) -> Any:
    """Import `BatchVecEnv` on first use, since it needs the ``train`` extra."""
    if name != "BatchVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cacheenv_train.extras import require_extra

    require_extra("train", name)
    from cacheenv_train.training.vec_env import BatchVecEnv

    return BatchVecEnv
