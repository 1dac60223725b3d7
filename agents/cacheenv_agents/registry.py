"""The built-in agents' names, and making an agent from a name, a policy or a user's class."""

import importlib.util
import inspect
import os
import re
import sys
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from cacheenv import InputError
from cacheenv.support import checks
from cacheenv_agents.dispatch import Windowed

# Each agent's module and class. A module is imported only when its agent is made.
_BUILT_IN = {
    "none": "baselines.none:NoCaching",
    "random": "baselines.random:Random",
    "random-published": "baselines.random:PublishedRandom",
    "greedy": "baselines.greedy:Greedy",
    "gsac": "baselines.gsac:Gsac",
    "gsac-published": "baselines.gsac:PublishedGsac",
    "cheapest": "baselines.cheapest:Cheapest",
    "priced": "search.priced:Priced",
    "learned": "learned.pretrained:Learned",
    "rl": "learned.pretrained:Rl",
    "planner": "search.planner:Planner",
    "optimal": "exact.optimal:Optimal",
}
_FOR_TIMELINES = {
    "lru": "reactive.designs:Lru",
    "lfu": "reactive.designs:Lfu",
    "ttl": "reactive.designs:Ttl",
    "shield": "reactive.designs:Shield",
    "hashed": "reactive.designs:Hashed",
    "lce": "reactive.designs:Lce",
    "lcd": "reactive.designs:Lcd",
    "tuned": "reactive.tuned:Tuned",
    "adaptive": "reactive.adaptive:Adaptive",
    "hindsight": "exact.hindsight:Hindsight",
}
_CLASS = re.compile(r"(?P<module>[\w.]+|.+\.py):(?P<name>[^\W\d]\w*)")
_METHODS = {"plan": "instance", "act": "episode", "plan_epoch": "past"}  # And first arguments.
_OPTION = re.compile(r"(?P<rest>.+):(?P<name>\w+)=(?P<value>[^:]*)")
_WITH_PLAN = "adaptive:plan="


def agent_names(timeline: bool = False) -> tuple[str, ...]:
    """List the built-in agents.

    Args:
        timeline: Include those that play only timelines.

    Returns:
        Their names, which `make_agent` and `solve` take.

    Example:
        >>> from cacheenv_agents import agent_names
        >>> "gsac" in agent_names(), "lru" in agent_names(), "lru" in agent_names(timeline=True)
        (True, False, True)
    """
    return (*_BUILT_IN, *(_FOR_TIMELINES if timeline else ()))


def make_agent(spec: Any, **options: Any) -> Any:
    """Make an agent from its name, a trained policy, a class of your own, or a model.

    A Stable-Baselines3 model takes its likeliest action, with the observation, the masks, the
    wrappers and the ``VecNormalize`` statistics of its environment. So it gets the same energy.

    Args:
        spec: A built-in name; a policy's folder or file; or a class, as ``my_module:MyAgent`` or
            ``my_file.py:MyAgent``. Options may follow these, as in ``gsac:t0=100:gamma=0.9``. Or
            else a Stable-Baselines3 model, or an agent object.
        **options: The agent's options, which override those in ``spec``. On a timeline, ``window``
            sets the epochs of the window instances that the agent solves. A model takes ``env``,
            an environment like the one that it learned in, where it has none or its own is refused.

    Returns:
        The agent object, which `solve` takes.

    Example:
        >>> from cacheenv import Scenario
        >>> from cacheenv_agents import make_agent, solve
        >>> agent = make_agent("gsac:moves=20", gamma=0.5)
        >>> solve(Scenario().instance(seed=0), agent).status
        'feasible'
    """
    if not is_named(spec):
        return _from_object(spec, **options)
    name, in_spec = split_options(os.fspath(spec))
    options = in_spec | options
    built_in = _BUILT_IN | _FOR_TIMELINES
    if name in built_in and isinstance(spec, str):
        if Path(name, "policy.npz").is_file():
            warnings.warn(
                f"{name} is the built-in agent. For the folder, write ./{name}.", stacklevel=2
            )
        module, _, attribute = built_in[name].partition(":")
        factory = getattr(importlib.import_module(f"cacheenv_agents.{module}"), attribute)
        if name == "adaptive" and options.get("plan", "auto") != "auto":
            with checks.located('agent "adaptive": plan'):
                options["plan"] = make_agent(options["plan"])
    elif os.path.exists(name):  # noqa: PTH110, which raises for an overlong name
        from cacheenv_agents.learned.policy import load_policy

        checks.known_keys(options, ["transfer", "repair", "window"], "option of a policy")
        window = options.pop("window", None)
        policy = load_policy(name, **options)
        with checks.located(name):
            return policy if window is None else Windowed(policy, window)
    elif match := _CLASS.fullmatch(name):
        factory = _users_class(match["module"], match["name"])
    else:
        raise InputError(
            f"unknown agent {checks.shown(name)}. {checks.suggestion(name, built_in)} "
            "A policy's folder and my_module:MyAgent work too."
        )
    with checks.located(f"agent {checks.shown(name)}"):
        signature = inspect.signature(factory)
        window = None
        if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
            checks.known_keys(options, dict.fromkeys([*signature.parameters, "window"]), "option")
            window = None if "window" in signature.parameters else options.pop("window", None)
        try:
            signature.bind(**options)
        except TypeError as error:
            raise checks.InputTypeError(f"{error}. Give it as {name}:option=value.") from None
        return _from_object(factory(**options), window=window)


def is_named(agent: Any) -> bool:
    """Whether a user gave an agent by its name or its path, and not as an object."""
    return isinstance(agent, str | os.PathLike)


def name_of(agent: Any) -> str:
    """What results call an agent, given what a user passed for it."""
    if isinstance(agent, Windowed):
        return name_of(agent.agent)
    return (
        os.fspath(agent) if is_named(agent) else str(getattr(agent, "name", type(agent).__name__))
    )


def _from_object(agent: Any, /, window: int | None = None, **options: Any) -> Any:
    algorithms = sys.modules.get("stable_baselines3.common.base_class")
    is_model = algorithms is not None and isinstance(agent, algorithms.BaseAlgorithm)
    if is_model and not any(hasattr(agent, name) for name in _METHODS):
        from cacheenv_agents.sb3_agent import Sb3Agent

        checks.known_keys(options, ["env", "window"], "option of a model")
        agent = Sb3Agent(agent, **options)
    elif options:
        raise checks.InputTypeError(f"give {min(options)} to the agent's own constructor.")
    _check_methods(agent)
    return agent if window is None else Windowed(agent, window)


def _check_methods(agent: Any) -> None:
    """Raise `InputError` unless an object has a usable ``act``, ``plan`` or ``plan_epoch``."""
    if isinstance(agent, type):
        raise checks.InputTypeError(
            f"{agent.__name__} is a class. Pass {agent.__name__}() instead."
        )
    for name, argument in _METHODS.items():
        if callable(method := getattr(agent, name, None)):
            try:
                inspect.signature(method).bind(None, None)
            except TypeError:
                raise checks.InputTypeError(
                    f"its method must be {name}(self, {argument}, rng)."
                ) from None
    if not any(hasattr(agent, name) for name in _METHODS):
        raise checks.InputTypeError(
            f"an agent needs a method act(episode, rng), and {checks.shown(agent)} has none."
        )


def split_options(spec: str) -> tuple[str, dict[str, Any]]:
    """Split a name from its options: ``gsac:moves=50`` gives ``("gsac", {"moves": 50})``.

    All that follows ``adaptive:plan=`` is that option's value, since it may have options itself.
    """
    if spec.startswith(_WITH_PLAN):
        return "adaptive", {"plan": spec.removeprefix(_WITH_PLAN)}
    options: dict[str, Any] = {}
    while match := _OPTION.fullmatch(spec):
        if match["name"] in options:
            raise InputError(f"the option {match['name']} is given twice.")
        spec = match["rest"]
        options[match["name"]] = _option_value(match["value"])
    return spec, options


def _option_value(text: str) -> Any:
    """An option's text as an integer, a float or a boolean if it is one, or else as it is."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _users_class(module: str, name: str) -> Any:
    """Import a user's class from a ``.py`` file, or a module installed or in this folder."""
    file = Path(module) if module.endswith(".py") else None
    if file and not os.path.isfile(file):  # noqa: PTH113
        raise InputError(f"{checks.shown(module)}: there is no such file.")
    folder = str(file.resolve().parent if file else Path.cwd())
    if folder not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        found = _import_file(file.resolve()) if file else importlib.import_module(module)
    except Exception as error:
        raise InputError(
            f"cannot import {checks.shown(module)}: {type(error).__name__}: {error}"
        ) from error
    if not callable(getattr(found, name, None)):
        classes = [key for key, value in vars(found).items() if inspect.isclass(value)]
        raise InputError(
            f"{module} has no class {checks.shown(name)}. {checks.suggestion(name, classes)}"
        )
    return getattr(found, name)


def _import_file(file: Path) -> ModuleType:
    """Import a file under a name of its own, since two agents' files may have the same name."""
    name = f"agent_{zlib.crc32(os.fsencode(file)):08x}"
    spec: Any = importlib.util.spec_from_file_location(name, file)
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
