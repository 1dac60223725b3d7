"""Pickling a user's agent together with its code, which workers may be unable to import."""

import inspect
import io
import os
import pickle
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

_OURS = ("cacheenv", "cacheenv_agents", "cacheenv_train", "__main__", "__mp_main__")


def pickled_with_its_code(agent: Any, classes: Iterable[type]) -> bytes | None:
    """An agent pickled with the modules of these classes, or None if it does not survive that."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = {m for each in classes for m in _own_modules(each) if m.__name__ not in registered}
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickled = cloudpickle.dumps(agent)
        unpickled(pickled)
    except Exception:
        return None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return pickled


def unpickled(pickled: bytes) -> Any:
    """A fresh copy of a pickled agent, and of any classes that were pickled with it."""
    return _Unpickler(io.BytesIO(pickled)).load()


class _Unpickler(pickle.Unpickler):
    """Makes a class anew, where cloudpickle would write its methods over the original's.

    Those methods hold a copy of their globals, so the user's own class would stop seeing changes.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name in ("_make_skeleton_class", "_make_skeleton_enum"):
            # The last argument but one identifies the original.
            return lambda *arguments: found(*arguments[:-2], None, arguments[-1])
        return found


def _own_modules(agent_class: type) -> list[ModuleType]:
    """The module of a user's class, and all modules that were imported from the same folder.

    The list is empty if the class is installed, since workers can then import it.
    """
    home = sys.modules.get(agent_class.__module__)
    sites = {folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages"))}
    standard = Path(os.__file__).parent
    installed = {*map(Path, sites), standard, standard.with_name("DLLs")}

    def is_users(name: str, module: ModuleType) -> bool:
        if name.partition(".")[0] in _OURS or not (file := vars(module).get("__file__")):
            return False
        return not any(map(Path(file).is_relative_to, installed))

    if home is None or not is_users(agent_class.__module__, home):
        return []
    folder = Path(inspect.getfile(home)).parents[agent_class.__module__.count(".")]
    return [
        module
        for name, module in sorted(sys.modules.copy().items())
        if isinstance(module, ModuleType)
        and is_users(name, module)
        and Path(inspect.getfile(module)).is_relative_to(folder)
    ]
