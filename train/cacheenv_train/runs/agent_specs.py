"""Agents' specifications: what a worker needs to make an agent, and a store to identify it."""

import hashlib
import os
import pickle
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from cacheenv.files.atomic import StrPath
from cacheenv.support.checks import InputError, InputTypeError, distinct, located, shown
from cacheenv_agents import agent_names, make_agent
from cacheenv_agents.dispatch import WholeTimeline, Windowed, is_built_in
from cacheenv_agents.reactive.base import Reactive
from cacheenv_agents.registry import is_named, name_of, split_options
from cacheenv_train.runs.pickling import pickled_with_its_code, unpickled

# By their full names, since importing them would slow the start of every command.
_ORACLES = ("cacheenv_agents.exact.optimal.Optimal", "cacheenv_agents.exact.hindsight.Hindsight")
_ADAPTIVE = "cacheenv_agents.reactive.adaptive.Adaptive"
_POLICY = "cacheenv_agents.learned.policy.Policy"


class AgentSpec(NamedTuple):
    """An agent's specification, as it is sent to workers. `agent_spec` makes one.

    Its flags come from the agent's class, so that they hold for a user's subclass too.

    Attributes:
        name: What results call it.
        typed: The agent as the user typed it, or nothing for an object.
        agent: Gives a fresh agent, so that no result depends on what a worker played before.
        travels: Whether it can be sent to a worker. If not, ``agent`` gives the user's own object.
        fingerprint: A hash of its options and weights if it is ``storable``, or else its name.
        built_in: Whether it is one of our own classes.
        storable: Whether no user's code made it. Such code can depend on anything, so its
            results may never serve a later command.
        sees_requests: Whether it is given a timeline's requests, and not only their past.
        reacts: Whether it changes its caches within an epoch, so that no bound holds for it.
        oracle: For an exact solver, which proves bounds, its solver and time limit in words.
        period: For a policy trained on a log, the start and end of that training data, in Unix
            time.
        unfinished: Whether it is a policy whose training has not finished.
    """

    name: str
    typed: str
    agent: Callable[[], Any]
    travels: bool
    fingerprint: str
    built_in: bool
    storable: bool
    sees_requests: bool
    reacts: bool
    oracle: str | None
    period: tuple[float, ...] | None
    unfinished: bool

    def is_oracle(self, on_timelines: bool) -> bool:
        """Whether it is the oracle for this kind of problem, whose bounds give the others' gaps."""
        return self.oracle is not None and self.sees_requests == on_timelines


def agent_list(text: str) -> list[str]:
    """The names in ``--agents A,B``."""
    names = [name.strip() for name in text.split(",")]
    if not all(names):
        raise InputError(f'--agents "{text}" has an empty name. Write it as greedy,gsac.')
    distinct(names, "agent")
    return names


def named_agents(agents: Any) -> dict[str, Any]:
    """A user's agents by their names in results, from a dict, a list, or a single one."""
    if isinstance(agents, str):
        agents = agent_list(agents)
    if not isinstance(agents, Mapping):
        listed = list(agents) if isinstance(agents, list | tuple) else [agents]
        names = [name_of(agent) for agent in listed]
        try:
            distinct(names, "agent")
        except InputError as error:
            raise InputError(f"{error} A dict gives each agent a name.") from None
        agents = dict(zip(names, listed, strict=True))
    if not agents:
        raise InputError("there is no agent. Give at least one.")
    for name in agents:
        if not isinstance(name, str) or not name:
            raise InputTypeError(f"an agent's name must be text, not {shown(name)}.")
    return dict(agents)


def with_oracle_options(name: StrPath, **options: Any) -> Any:
    """Make the named agent, and give an oracle the command's ``time_limit`` and ``solver``.

    An option that is None, typed in the name, or set by a subclass is left as it is.
    """
    agent = make_agent(name)
    inner = _unwrapped(agent)
    if oracle := _base_class(inner, *_ORACLES):
        _, typed = split_options(os.fspath(name))
        given = {
            option: value
            for option, value in options.items()
            if value is not None and option not in typed
        }
        default = oracle()
        wanted = oracle(**given)
        for option in given:
            if getattr(inner, option, None) == getattr(default, option):
                setattr(inner, option, getattr(wanted, option))
    return agent


def agent_spec(
    given: Any, time_limit: float | None = None, solver: str | None = None, name: str | None = None
) -> AgentSpec:
    """The specification of an agent. It is made in this process, where its files are.

    Args:
        given: The agent as the user typed it, with any options, or an object.
        time_limit: A named oracle's limit in seconds, or None for its default.
        solver: A named oracle's MILP solver, or None for its default.
        name: What results call it, by default its own name.
    """
    name = name or name_of(given)
    typed = os.fspath(given) if is_named(given) else ""
    if typed:
        agent = with_oracle_options(given, time_limit=time_limit, solver=solver)
    else:
        with located(name):
            agent = make_agent(given)
    parts = _parts(agent)
    storable = bool(typed) and _is_storable(typed)
    fresh: Callable[[], Any]
    pickled = pickle.dumps(agent) if storable else pickled_with_its_code(agent, map(type, parts))
    if pickled:
        fresh = partial(unpickled, pickled)
    else:
        fresh = partial(make_agent, given if typed else agent)
    return AgentSpec(
        name,
        typed,
        agent=fresh,
        travels=bool(pickled or typed),
        fingerprint=_fingerprint(agent) if storable else f"{name} {typed}",
        built_in=all(is_built_in(type(part)) for part in parts),
        storable=storable,
        sees_requests=isinstance(agent, WholeTimeline),
        reacts=isinstance(agent, Reactive),
        oracle=_oracle_settings(agent),
        period=trained_period(agent),
        unfinished=any(_base_class(part, _POLICY) and part.unfinished for part in parts),
    )


def trained_period(agent: Any) -> tuple[float, ...] | None:
    """The start and end, in Unix time, of the part of a log that a policy was trained on."""
    inner = _parts(agent)[-1]
    return tuple(inner.period) if _base_class(inner, _POLICY) and inner.period else None


def _is_storable(name: str) -> bool:
    """Whether a name stands for a built-in agent or a policy, and so does that of its plan."""
    source, options = split_options(name)
    if source == "adaptive" and options.get("plan", "auto") != "auto":
        return _is_storable(options["plan"])
    return source in agent_names(timeline=True) or os.path.exists(source)  # noqa: PTH110


def _parts(agent: Any) -> list[Any]:
    """The agent itself, unwrapped, and then any agent that supplies its plan."""
    planner = agent.planner if _base_class(agent, _ADAPTIVE) else None
    return [_unwrapped(each) for each in (agent, planner) if each is not None]


def _unwrapped(agent: Any) -> Any:
    """The agent inside the wrapper that the option ``window`` puts around it."""
    return agent.agent if isinstance(agent, Windowed) else agent


def _base_class(agent: Any, *names: str) -> Any:
    """The agent's class or base class that has one of these full names, or None."""
    return next((k for k in type(agent).__mro__ if f"{k.__module__}.{k.__name__}" in names), None)


def _oracle_settings(agent: Any) -> str | None:
    """An oracle's solver and time limit in words, or None for any other agent.

    A subclass that overrides the planning method is no oracle, since its proof cannot be checked.
    """
    oracle = _base_class(agent, *_ORACLES)
    method = "plan_timeline" if isinstance(agent, WholeTimeline) else "plan"
    if oracle is None or getattr(type(agent), method) is not getattr(oracle, method):
        return None
    return f"{agent.solver}, at most {agent.time_limit:g} s"


def _fingerprint(agent: Any) -> str:
    """A hash of the agent's class, its weights or options, and its window."""
    if _base_class(agent, _ADAPTIVE):
        is_auto = agent.planner is None
        planner = make_agent("learned") if is_auto else agent.planner
        return hashlib.sha256(f"adaptive {is_auto} {_fingerprint(planner)}".encode()).hexdigest()
    inner = _unwrapped(agent)
    state = getattr(inner, "digest", None) or sorted(vars(inner).items())
    window = None if inner is agent else agent.window
    return hashlib.sha256(f"{type(inner)} {state} {window}".encode()).hexdigest()
