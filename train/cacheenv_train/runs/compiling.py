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

# Each built-in agent is rehearsed with its default options, unless those take long.
_QUICK = {"planner": "planner:effort=0.001"}
_ANNEALING = {"learned", "priced", "planner", "optimal", "hindsight"}


def compile_ahead(names: Iterable[str], in_time: bool) -> None:
    """Compile or load the agents' kernels, in order, by letting each play a tiny problem.

    Args:
        names: The agents as the user typed them.
        in_time: Whether they will play timelines, and not instances.
    """
    for name in names:
        built_in, _ = split_options(name)
        _rehearse(built_in if built_in in agent_names(timeline=in_time) else "greedy", in_time)


def compile_from_the_end(names: Sequence[str], in_time: bool) -> None:
    """The same in reverse, for a second process to meet the first halfway.

    It begins with the two largest kernels, which the agents that use them reach last.
    """
    built_in = {split_options(name)[0] for name in names}
    if "learned" in built_in and not in_time:
        _rehearse("cheapest", in_time)
    if built_in & _ANNEALING:
        _anneal()
    compile_ahead(reversed(names), in_time)


@cache
def _rehearse(name: str, in_time: bool) -> None:
    if in_time:
        timeline = Scenario(timeline=True, contents=2, requests=9, history=2, epochs=2).timeline()
        solve(timeline, _QUICK.get(name, name))
    else:
        solve(Scenario(requests=2).instance(), _QUICK.get(name, name))


def _anneal() -> None:
    from cacheenv_agents.search.annealing import anneal, new_annealing_state

    instance = Scenario(requests=2).instance()
    episode = Episode(instance)
    episode.step(episode.room)
    empty = first_state(instance)
    walk = new_annealing_state(0.0, empty, empty)
    anneal(instance.network.path_table, instance.network.adjacency, empty, walk, 1.0, 0, 0)
