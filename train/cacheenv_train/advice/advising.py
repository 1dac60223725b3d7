"""`advise`, and the `Advice` that it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cacheenv import InputError, Instance, Timeline
from cacheenv.files.atomic import StrPath
from cacheenv.files.instance_file import as_instance
from cacheenv.model.network import NO_LIMIT, scaled_network
from cacheenv.scenarios.setup import warn_of_rounding
from cacheenv.support import checks
from cacheenv_agents import agent_names, solve
from cacheenv_agents.registry import is_named, name_of
from cacheenv_train.advice import parts
from cacheenv_train.advice.findings import measure
from cacheenv_train.advice.page import page_of
from cacheenv_train.advice.trials import Problem, Solver, Trials
from cacheenv_train.advice.units import percent
from cacheenv_train.advice.wording import Wording, as_text


@dataclass(frozen=True)
class Advice:
    """What `advise` found. ``print`` shows the short answer.

    Every cost is in joules, and was measured on ``reported``. It is the energy, plus any penalty
    for late requests. Where `advise` sampled a log, costs and sizes are scaled to the whole.

    Attributes:
        storage_bytes: The advised size of each node's cache, by the node's name.
        resized_cost_j: The agent's cost with those sizes.
        cost_j: Its cost on the network as it is.
        today_cost_j: The cost of the agent ``today`` there.
        design: The best conventional design, as an agent's name. None for an instance.
        doubled_cost_j: The agent's cost with all ``"storage"``, or all ``"bandwidth"``, doubled.
        upgraded_cost_j: Its cost with one of the best nodes or links doubled, by ``(node,)`` or
            ``(node, node)``.
        reported: The instance, or the timeline with only its later part scored.
        text: The short answer.
        html: The page, which needs no other file. Write it as UTF-8.
    """

    storage_bytes: dict[str, int]
    resized_cost_j: float
    cost_j: float
    today_cost_j: float
    design: str | None
    doubled_cost_j: dict[str, float]
    upgraded_cost_j: dict[tuple[str, ...], float]
    reported: Instance | Timeline
    text: str = field(repr=False)
    html: str = field(repr=False)

    def __str__(self) -> str:
        return self.text


def advise(
    instance: Instance | StrPath | Timeline,
    agent: Any = None,
    *,
    today: Any = None,
    budget_mb: float | None = None,
    seed: int = 0,
) -> Advice:
    """Find what to run, where more storage or bandwidth pays, and how large each cache should be.

    Lagrange multipliers propose changes, and each is measured by playing the changed network. On a
    timeline, choices are made on the earlier part, and measured on the rest.

    - Upgrades: the six nodes and six links whose multiplier times size is highest, and the three
      fullest caches, are each doubled and played.
    - Sizes: a limit on the total storage has one multiplier, which acts as a higher α. With
      unlimited caches, bisection raises α until what they hold fits the budget. Holdings near that
      point are scaled to the budget and played. A node without storage gets none, unless no node
      has any.
    - Timelines: the earlier part is the first half of the scored requests. The rest is played from
      empty caches, without an unfinished last epoch.
    - Large logs: above 100,000 requests, a sample of at least 2,000 contents is played, and the
      figures are scaled back. The answer says so.

    Under a delay limit, changes are judged by the cost, which includes lateness.

    Args:
        instance: An instance, its file, or a timeline.
        agent: The agent to advise for, as `cacheenv_agents.solve` takes it. It plays dozens of
            times. By default ``"priced"``, or ``"adaptive"`` on a timeline.
        today: The agent that runs now. By default ``"greedy"``, or ``"lru"`` on a timeline.
        budget_mb: The storage of all nodes together, in MB. By default, their present total.
        seed: Seeds the agents' random choices.

    Returns:
        The advice, with its costs in joules.

    Example:
        >>> from cacheenv import Scenario
        >>> from cacheenv_train import advise
        >>> advice = advise(Scenario(storage_mb=100).instance(seed=0))
        >>> sum(advice.storage_bytes.values()), advice.resized_cost_j < advice.cost_j
        (1000000000, True)
    """
    problem = instance if isinstance(instance, Timeline) else as_instance(instance)
    seed = checks.whole(seed, "seed")
    solvers: dict[str, Solver] = {}
    names = []
    defaults = default_agents(isinstance(problem, Timeline))
    for given, default in zip((agent, today), defaults, strict=True):
        chosen = default if given is None else given
        name = name_of(chosen)
        while not is_named(chosen) and (name in solvers or name in agent_names(timeline=True)):
            name += "*"  # Results are kept by name, and this is another agent.
        solvers[name] = partial(_solve_as, name, chosen, seed)
        names.append(name)
    return advice_on(
        problem, solvers, *names, budget=checked_budget(budget_mb, "budget_mb"), seed=seed
    )


def default_agents(is_timeline: bool) -> tuple[str, str]:
    """The default of ``agent``, and that of ``today``."""
    return ("adaptive", "lru") if is_timeline else ("priced", "greedy")


def checked_budget(budget_mb: float | None, name: str) -> int | None:
    """A budget in bytes. ``name`` is what an error calls it."""
    return None if budget_mb is None else checks.from_mega(budget_mb, name, least=1, most=NO_LIMIT)


def advice_on(
    problem: Problem,
    solvers: dict[str, Solver],
    agent: str,
    today: str,
    *,
    budget: int | None,
    seed: int,
    sample: float = 1.0,
    notes: Sequence[str] = (),
) -> Advice:
    """`advise`, for agents that are played by ``solvers``, and a ``budget`` in bytes.

    ``sample`` is the share of a larger problem that this is. At 1, a large log is sampled here.
    The page ends with the ``notes`` on how the user's files were read.
    """
    if isinstance(problem, Instance) and problem.is_idle:
        raise InputError("the instance has no requests, so there is nothing to advise on.")
    network = scaled_network(problem.network, 1 / sample)
    earlier, later = parts.split(problem)
    own_share = parts.sample_share(problem) if sample == 1 else 1.0
    warn_of_rounding(network, own_share)
    choosing, reporting = (
        Trials(parts.sampled(part, own_share), network, sample * own_share, solvers, seed)
        for part in (earlier, later)
    )
    found = measure(choosing, reporting, agent, today, budget)
    wording = Wording(found, reporting)
    basis = wording.basis() + _sample_sentences(later, reporting)
    questions = "savings", "deployment", "resources", "places", "sizes", "trust"
    answers = {name: getattr(wording, name)() for name in questions}
    sizes = found.sizes[found.budget_bytes]
    return Advice(
        storage_bytes=dict(zip(network.nodes, sizes.storage_bytes, strict=True)),
        resized_cost_j=sizes.cost_j,
        cost_j=found.cost_j,
        today_cost_j=found.outcomes[today].cost_j,
        design=found.design,
        doubled_cost_j={name: each.doubled_cost_j for name, each in found.resources.items()},
        upgraded_cost_j={
            tuple(network.nodes[end] for end in upgrade.ends): cost_j
            for upgrade, cost_j in found.upgrades.items()
        },
        reported=later,
        text=as_text(basis, list(answers.values())),
        html=page_of(wording, basis, answers, notes),
    )


def _solve_as(name: str, agent: Any, seed: int, problem: Any) -> Any:
    with checks.located(name):
        return solve(problem, agent, seed)


def _sample_sentences(later: Problem, reporting: Trials) -> list[str]:
    """What an operator must know if a sample was played."""
    if reporting.share == 1:
        return []
    sentences = [
        f"Only a sample of the contents was played (--sample {reporting.share:g}), with that share "
        "of all storage and capacities. The figures here are already scaled back to the whole."
    ]
    played = reporting.problem
    if isinstance(later, Timeline) and isinstance(played, Timeline) and played is not later:
        share = parts.requested_bytes(played) / parts.requested_bytes(later)
        sentences.append(
            f"The sample has {percent(share)} of the requested bytes. The further that is from "
            f"{percent(reporting.share)}, the less it stands for the whole."
        )
    return sentences
