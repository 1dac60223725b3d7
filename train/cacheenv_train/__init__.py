"""Training, comparing agents, reproducing the paper, advice, and the ``cacheenv`` command."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cacheenv_train.advice.advising import Advice, advise
    from cacheenv_train.training.vec_env import BatchVecEnv

__all__ = ["Advice", "BatchVecEnv", "advise"]


def __getattr__(name: str) -> Any:
    """Import a name on first use, since each is slow to load, and one needs an extra."""
    if name in ("Advice", "advise"):
        from cacheenv_train.advice import advising

        return getattr(advising, name)
    if name != "BatchVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cacheenv_train.extras import require_extra

    require_extra("train", name)
    from cacheenv_train.training.vec_env import BatchVecEnv

    return BatchVecEnv
