"""`compare`, which the command of that name calls."""

from inspect import signature
from typing import Any

from cacheenv import Scenario
from cacheenv.scenarios.options import OPTIONS
from cacheenv.support import checks
from cacheenv.support.terminal import quietly
from cacheenv_train.runs import cases, tables
from cacheenv_train.runs.agent_specs import agent_spec, named_agents
from cacheenv_train.runs.defaults import MOST_RUNS, MOST_SEED, default_agents
from cacheenv_train.runs.evaluation import COLUMNS, evaluate
from cacheenv_train.runs.results import Results
from cacheenv_train.runs.workers import checked_workers


def compare(
    agents: Any = None,
    instances: Any = None,
    *,
    scenario: Scenario | None = None,
    episodes: int | None = None,
    seed: int = 0,
    baseline: str | None = None,
    time_limit: float = 60,
    solver: str = "HiGHS",
    bound: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    **options: Any,
) -> Results:
    """Run agents on the same instances or timelines, as ``cacheenv compare`` does.

    Each instance gets a fresh copy of each agent. An object that cannot be pickled plays in this
    process instead, as it is. An agent that raises loses that row, and the others go on.

    Args:
        agents: A list of what `cacheenv_agents.make_agent` takes: names, policies' folders,
            Stable-Baselines3 models and agent objects. A dict gives them names of your own. By
            default, the command's.
        instances: Instances, their files or timelines, each to be played once. Or a `Scenario`.
        scenario: The `Scenario` to play, such as ``env.unwrapped.scenario``. By default ``options``
            make one, whatever a model was trained on.
        episodes: How many of the scenario's instances to play: 20, or all of a log's epochs.
        seed: Episode ``i`` is the instance of ``seed + i``, which also seeds the agents.
        baseline: The name of the agent that the others are paired with: GSAC, or else the first.
        time_limit: The seconds that ``"optimal"``, or else the LP bound, may take on an instance.
        solver: The oracle's solver: any that PuLP finds.
        bound: Whether to find the LP bound, and so the gaps, where the oracle does not play.
        jobs: The worker processes, by default one per core. With 1, all runs in this process.
        scheduler: The address of a Dask cluster to use in their place.
        quiet: Whether to leave out notes and progress. Warnings and errors stay.
        **options: The options of a `Scenario`, such as ``mode="unicast"`` or ``timeline=True``.

    Returns:
        The tables and their rows.

    Example:
        >>> from cacheenv_train import compare
        >>> results = compare({"few": "gsac:moves=1", "many": "gsac"}, episodes=5, jobs=1)
        >>> print(results)
        5 multicast instances: means ± 95% confidence intervals (Student's t)
        ...
    """
    if episodes is not None:
        episodes = checks.whole(episodes, "episodes", least=1, most=MOST_RUNS)
    seed = checks.whole(seed, "seed", most=MOST_SEED)
    time_limit = checks.positive(time_limit, "time_limit")
    bound_limit_s = time_limit if checks.flag(bound, "bound") else None
    workers = checked_workers(jobs, scheduler)
    checks.known_keys(options, [*OPTIONS, "instance", *signature(compare).parameters], "option")
    with quietly(checks.flag(quiet, "quiet")):
        source = cases.source_from(instances, scenario, options)
        on_timelines = cases.has_timelines(source)
        named = named_agents(default_agents(on_timelines) if agents is None else agents)
        if baseline is not None:
            checks.one_of(baseline, named, "baseline")
        specs = [agent_spec(agent, time_limit, solver, name) for name, agent in named.items()]
        with workers.started([spec.typed for spec in specs], on_timelines) as started:
            if isinstance(source, Scenario):
                played = cases.of_scenario(source, specs, episodes, seed)
            else:
                played = cases.of_given(source, specs, episodes, seed)
            rows = evaluate(played, started, bound_limit_s)
    every_row = [row for each in rows for row in each]
    tables.report_failures(every_row)
    blocks, panels = tables.comparison(played, rows, baseline)
    return Results([dict(vars(row)) for row in every_row], COLUMNS, blocks, panels)
