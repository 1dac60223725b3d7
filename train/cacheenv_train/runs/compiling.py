"""Compiling kernels ahead of the jobs, so that the workers do not all compile the same ones.

This is the only place that does so. Anywhere else a kernel is compiled on first use, which costs no
time on `clock.now`. A kernel that is missed here is therefore only compiled more often.
"""

from collections.abc import Iterable, Sequence
from functools import cache

from cacheenv import Episode, Scenario
from cacheenv.engine import first_state
from cacheenv_agents import agent_names, solve
from cacheenv_agents.registry import split_options

# Each built-in agent is warmed up with its default options, unless those take long.
_WARM_UP_OPTIONS = {"planner": "planner:effort=0.001", "adaptive": "adaptive:plan=none"}
_AGENTS_THAT_ANNEAL = {"learned", "priced", "planner", "optimal", "hindsight"}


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


def compile_from_the_end(names: Sequence[str], on_timelines: bool) -> None:
    """`compile_ahead` in reverse order, for a second process to meet the first halfway.

    It begins with the two largest kernels, the search for candidates and the annealing, which the
    agents that use them reach last.
    """
    built_in = {name for name, _ in map(split_options, names)}
    if "learned" in built_in and not on_timelines:
        _warm_up("cheapest", on_timelines)  # It needs the search for candidates, and little else.
    if built_in & _AGENTS_THAT_ANNEAL:
        _warm_up_annealing()
    compile_ahead(reversed(names), on_timelines)


@cache
def _warm_up(name: str, on_timelines: bool) -> None:
    if on_timelines:
        timeline = Scenario(timeline=True, contents=2, requests=9, history=2, epochs=2).timeline()
        solve(timeline, _WARM_UP_OPTIONS.get(name, name))
    else:
        solve(Scenario(requests=2).instance(), _WARM_UP_OPTIONS.get(name, name))


def _warm_up_annealing() -> None:
    from cacheenv_agents.search.annealing import anneal, new_annealing_state

    instance = Scenario(requests=2).instance()
    episode = Episode(instance)
    episode.step(episode.room)
    empty = first_state(instance)
    walk = new_annealing_state(0.0, empty, empty)
    anneal(instance.network.path_table, instance.network.adjacency, empty, walk, 1.0, 0, 0)
