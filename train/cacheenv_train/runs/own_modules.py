"""Finding the modules of a user's agent, which are sent to the workers with its jobs."""

import inspect
import os
import sys
from pathlib import Path
from types import ModuleType

_OURS = ("cacheenv", "cacheenv_agents", "cacheenv_train", "__main__", "__mp_main__")


def own_modules(agent_class: type) -> list[ModuleType]:
    """The module of a user's class, and all modules that were imported from the same folder.

    The list is empty if the class is installed, since workers can then import it.
    """
    home = sys.modules[agent_class.__module__]
    sites = {folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages"))}
    standard = Path(os.__file__).parent
    installed = {*map(Path, sites), standard, standard.with_name("DLLs")}

    def is_users(name: str, module: ModuleType) -> bool:
        if name.partition(".")[0] in _OURS or not (file := vars(module).get("__file__")):
            return False
        return not any(map(Path(file).is_relative_to, installed))

    if not is_users(agent_class.__module__, home):
        return []
    folder = Path(inspect.getfile(home)).parents[agent_class.__module__.count(".")]
    return [
        module
        for name, module in sorted(sys.modules.copy().items())
        if isinstance(module, ModuleType)
        and is_users(name, module)
        and Path(inspect.getfile(module)).is_relative_to(folder)
    ]
