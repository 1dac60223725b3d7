"""Agents packed to travel to workers, and named so that stored results are never mixed up."""

import hashlib
import os
import pickle
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle

from cacheenv.support.checks import InputError, distinct
from cacheenv_agents import agent_names, make_agent
from cacheenv_agents.dispatch import WholeTimeline, Windowed
from cacheenv_agents.registry import split_options
from cacheenv_train.runs.own_modules import own_modules

# By their full names, since importing them would slow the start of every command.
_ORACLES = ("cacheenv_agents.exact.optimal.Optimal", "cacheenv_agents.exact.hindsight.Hindsight")
_POLICY = "cacheenv_agents.learned.policy.Policy"


class AgentSpec(NamedTuple):
    """An agent as a worker receives it, and what the object is, whatever its name.

    Attributes:
        name: The agent as the user typed it.
        pickled: The agent itself, or None if it cannot be pickled and workers must make it.
        fingerprint: A hash of its options and weights if it is ``storable``, or else its name.
        built_in: Whether it is one of our own classes.
        storable: Whether no user's code made it. Such code can depend on anything, so its
            results may never serve a later command.
        sees_requests: Whether it is given a timeline's requests, and not only their past.
        oracle: If it proves bounds, its solver and time limit in words.
        period: For a policy, the span of a log that it was trained on, in Unix time.
        unfinished: Whether it is a policy whose training has not finished.
    """

    name: str
    pickled: bytes | None
    fingerprint: str
    built_in: bool
    storable: bool
    sees_requests: bool
    oracle: str | None
    period: tuple[float, ...] | None
    unfinished: bool

    def is_oracle(self, in_time: bool) -> bool:
        """Whether it bounds the others, on timelines or on instances."""
        return self.oracle is not None and self.sees_requests == in_time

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
    """The named agent. An oracle gets those ``options`` that its name and its code do not set."""
    agent = make_agent(name)
    inner = _unwrapped(agent)
    if oracle := _base(inner, *_ORACLES):
        typed = split_options(name)[1]
        given = {k: v for k, v in options.items() if v is not None and k not in typed}
        default = oracle()
        wanted = oracle(**given)
        for option in given:
            if getattr(inner, option, None) == getattr(default, option):
                setattr(inner, option, getattr(wanted, option))
    return agent


def contestant(name: str, time_limit: float | None = None, solver: str | None = None) -> AgentSpec:
    """Make the named agent here, where its files are, and pack it."""
    agent = with_oracle_options(name, time_limit=time_limit, solver=solver)
    inner = _unwrapped(agent)
    source = split_options(name)[0]
    storable = source in agent_names(timeline=True) or os.path.exists(source)  # noqa: PTH110
    return AgentSpec(
        name,
        pickled=pickle.dumps(agent) if storable else _with_its_code(agent),
        fingerprint=_fingerprint(agent) if storable else name,
        built_in=type(inner).__module__.startswith("cacheenv_agents."),
        storable=storable,
        sees_requests=isinstance(agent, WholeTimeline),
        oracle=_oracle_settings(agent),
        period=trained_period(agent),
        unfinished=_base(inner, _POLICY) is not None and inner.unfinished,
    )


def trained_period(agent: Any) -> tuple[float, ...] | None:
    """The span of a log that a policy was trained on, in Unix time."""
    inner = _unwrapped(agent)
    return tuple(inner.period) if _base(inner, _POLICY) and inner.period else None


def _unwrapped(agent: Any) -> Any:
    return agent.agent if isinstance(agent, Windowed) else agent


def _base(agent: Any, *names: str) -> Any:
    """The agent's class or base class that has one of these full names, or None."""
    return next((k for k in type(agent).__mro__ if f"{k.__module__}.{k.__name__}" in names), None)


def _oracle_settings(agent: Any) -> str | None:
    """None unless it plans by an oracle's own method. Any other's proof cannot be checked."""
    oracle = _base(agent, *_ORACLES)
    method = "plan_timeline" if isinstance(agent, WholeTimeline) else "plan"
    if oracle is None or getattr(type(agent), method) is not getattr(oracle, method):
        return None
    return f"{agent.solver}, at most {agent.time_limit:g} s"


def _fingerprint(agent: Any) -> str:
    inner = _unwrapped(agent)
    state = getattr(inner, "digest", None) or sorted(vars(inner).items())
    window = None if inner is agent else agent.window
    return hashlib.sha256(f"{type(inner)} {state} {window}".encode()).hexdigest()


def _with_its_code(agent: Any) -> bytes | None:
    for module in own_modules(type(_unwrapped(agent))):  # Workers on a cluster cannot import these.
        cloudpickle.register_pickle_by_value(module)
    with suppress(Exception):
        return cloudpickle.dumps(agent)
    return None
