"""Agents packed to travel to workers, and named so that stored results are never mixed up."""

import hashlib
import inspect
import pickle
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

import cacheenv
from cacheenv.checks import InputError, distinct
from cacheenv_agents import make_agent
from cacheenv_agents.registry import split_options


class Contestant(NamedTuple):
    """An agent as a worker receives it.

    Attributes:
        name: The agent as the user typed it.
        pickled: The agent itself, or None if it cannot be pickled and workers must make it.
        fingerprint: Changes with the agent's options, weights or source file, and the release.
        built_in: Whether it is one of our own classes.
    """

    name: str
    pickled: bytes | None
    fingerprint: str
    built_in: bool

    @property
    def is_oracle(self) -> bool:
        return split_options(self.name)[0] == "optimal"

    def agent(self) -> Any:
        """A fresh agent, so that no result depends on what a worker played before."""
        return make_agent(self.name) if self.pickled is None else pickle.loads(self.pickled)


def agent_list(text: str) -> list[str]:
    """The names in ``--agents A,B``."""
    names = [name.strip() for name in text.split(",")]
    if not all(names):
        raise InputError(f'--agents "{text}" has an empty name. Write it as greedy,gsac.')
    distinct(names, "agent")
    return names


def with_oracle_options(name: str, **options: Any) -> Any:
    """The named agent. The oracle gets those ``options`` that its name does not set."""
    base, typed = split_options(name)
    given = {key: value for key, value in options.items() if value is not None}
    return make_agent(name, **(given | typed if base == "optimal" else {}))


def contestant(name: str, time_limit: float | None = None, solver: str | None = None) -> Contestant:
    """Make the named agent here, where its files are, and pack it."""
    agent = with_oracle_options(name, time_limit=time_limit, solver=solver)
    kind = type(agent)
    built_in = kind.__module__.startswith("cacheenv_agents.")
    state = hashlib.sha256(f"{cacheenv.__version__} {kind.__module__}:{kind.__name__}".encode())
    if built_in:
        state.update(repr(getattr(agent, "digest", None) or sorted(vars(agent).items())).encode())
        return Contestant(name, pickle.dumps(agent), state.hexdigest(), True)

    state.update(name.encode())
    pickled = None
    # Whatever a user's agent holds may refuse to be pickled, in any way that it likes.
    with suppress(Exception):
        state.update(pickle.dumps(vars(agent)))
    with suppress(Exception):
        source = Path(inspect.getfile(kind))
        state.update(source.read_bytes())
        if not source.is_relative_to(sysconfig.get_path("purelib")):
            cloudpickle.register_pickle_by_value(sys.modules[kind.__module__.partition(".")[0]])
        pickled = cloudpickle.dumps(agent)
    return Contestant(name, pickled, state.hexdigest(), False)
