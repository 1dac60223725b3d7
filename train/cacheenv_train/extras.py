"""The optional dependencies."""

from importlib.util import find_spec

from cacheenv.support.checks import InputError

_MODULES = {
    "train": ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"),
    "cluster": ("distributed",),
}


def require_extra(extra: str, needed_by: str) -> None:
    """Raise `InputError`, with the command that installs it, if an optional extra is missing.

    Args:
        extra: Its name in ``pip install ".[extra]"``.
        needed_by: The command, flag or class that needs it, for the message.
    """
    for module in _MODULES[extra]:
        try:
            missing = find_spec(module) is None
        except (ImportError, ValueError):
            missing = True
        if missing:
            raise InputError(
                f'{needed_by} needs the "{extra}" extra, since {module} is not installed. '
                f'In your clone of cacheenv, run: pip install ".[{extra}]"'
            )
