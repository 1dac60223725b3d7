"""Compiling kernels ahead of the jobs, so that the workers do not all compile the same ones.

This is the only place that does so. Anywhere else a kernel is compiled on first use, which costs no
time on `clock.now`. A kernel that is missed here is therefore only compiled more often.
"""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from cacheenv import Episode, Scenario
from cacheenv.engine import settle, single_graph, state_of
from cacheenv.kernels.jit.interpreter import run_uncompiled
from cacheenv.support.garbage import without_collecting
from cacheenv_agents import agent_names, make_agent, solve
from cacheenv_agents.registry import split_options

# Each built-in agent is warmed up with its default options, unless those take long.
_WARM_UP_OPTIONS = {"planner": "planner:effort=0.001", "adaptive": "adaptive:plan=none"}
_AGENTS_THAT_ANNEAL = {"learned", "priced", "planner", "optimal", "hindsight"}


@without_collecting()
def compile_ahead(names: Iterable[str], on_timelines: bool) -> None:
    """Compile or load the agents' kernels, in order, by letting each play a tiny problem.

    Args:
        names: The agents as the user typed them.
        on_timelines: Whether they will play timelines, and not instances.
    """
    for name in names:
        built_in, _ = split_options(name)
        _warm_up(
            built_in if built_in in agent_names(timeline=on_timelines) else "greedy", on_timelines
        )


@without_collecting()
def compile_from_the_end(names: Sequence[str], on_timelines: bool) -> None:
    """`compile_ahead` in reverse order, for a second process to meet the first halfway.

    It begins with the largest kernels, which the first process reaches last. Their arguments are
    made without compiling, since that process is compiling the episode's own kernels meanwhile.
    """
    built_in = {name for name, _ in map(split_options, names)}
    if built_in & {"rl", *_AGENTS_THAT_ANNEAL}:
        episode, _ = run_uncompiled(lambda: Episode(Scenario(requests=2).instance()))
        rng = np.random.default_rng(0)
        if "learned" in built_in and not on_timelines:
            make_agent("cheapest").act(episode, rng)  # It only searches for candidates.
        if built_in & _AGENTS_THAT_ANNEAL:
            _warm_up_annealing(episode)
        if "rl" in built_in:
            single_graph(episode.network, state_of(episode))
        if "gsac" in built_in:
            make_agent("gsac").act(episode, rng)
            settle(episode.instance, {})
    compile_ahead(reversed(names), on_timelines)


@cache
def _warm_up(name: str, on_timelines: bool) -> None:
    if on_timelines:
        timeline = Scenario(timeline=True, contents=2, requests=9, history=2, epochs=2).timeline()
        solve(timeline, _WARM_UP_OPTIONS.get(name, name))
    else:
        solve(Scenario(requests=2).instance(), _WARM_UP_OPTIONS.get(name, name))


def _warm_up_annealing(episode: Episode) -> None:
    from cacheenv_agents.search.annealing import anneal, new_annealing_state

    state = state_of(episode)
    walk = new_annealing_state(0.0, state, state)
    anneal(episode.network.path_table, episode.network.adjacency, state, walk, 1.0, 0, 0)
