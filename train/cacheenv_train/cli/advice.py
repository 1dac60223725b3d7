"""The command that advises an operator."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from cacheenv.files.atomic import write_text
from cacheenv.support.checks import to_mega
from cacheenv_train.cli.options import (
    InstanceFile,
    Seed,
    Solver,
    TimeLimit,
    flag,
    scenario_options,
)
from cacheenv_train.cli.playing import NamedAgent, problem_in
from cacheenv_train.runs import outputs


@scenario_options
def advise(
    options: dict[str, Any],
    instance: InstanceFile = None,
    agent: Annotated[
        str | None, flag("The agent to advise for (priced, or adaptive on a timeline).", "AGENT")
    ] = None,
    today: Annotated[
        str | None, flag("The agent that runs now (greedy, or lru on a timeline).", "AGENT")
    ] = None,
    budget_mb: Annotated[
        float | None, flag("The storage of all nodes together (their present total).", "NUMBER")
    ] = None,
    output: Annotated[Path, flag("The page to write.", "FILE", "-o", "--output")] = Path(
        "advice.html"
    ),
    table: Annotated[
        Path | None, flag("Write the advised sizes as CSV, for --capacities.", "FILE")
    ] = None,
    seed: Seed = 0,
    time_limit: TimeLimit = 60,
    solver: Solver = "HiGHS",
) -> None:
    """Say what to run, and where storage and bandwidth pay."""
    from cacheenv.scenarios.setup import sample_note
    from cacheenv.support.terminal import console, say
    from cacheenv_train.advice.advising import advice_on, checked_budget, default_agents
    from cacheenv_train.runs.cases import noted_scenario
    from cacheenv_train.runs.csv_files import write_csv

    budget = checked_budget(budget_mb, "--budget-mb")
    outputs.reserve(output, table)
    default_agent, default_today = default_agents("timeline" in options)
    names = agent or default_agent, today or default_today
    agents = [NamedAgent(name, seed, time_limit, solver) for name in names]
    with warnings.catch_warnings():
        if "timeline" in options:  # That epoch is left out.
            warnings.filterwarnings("ignore", "the last epoch is unfinished")
        scenario = noted_scenario(instance, options)
    problem = problem_in(scenario, seed, agents)
    solvers: dict[str, Any] = {named.name: named.solve for named in agents}
    sample = options.get("sample", 1.0)
    notes = [note for note in scenario.notes if note != sample_note(sample)]  # It is scaled back.
    advice = advice_on(
        problem, solvers, *names, budget=budget, seed=seed, sample=sample, notes=notes
    )
    write_text(output, advice.html)
    if table:
        sizes = advice.storage_bytes.items()
        write_csv(table, [{"node": node, "storage_mb": to_mega(size)} for node, size in sizes])
    console().print(advice.text)
    say(f"Wrote the page to {output}" + (f", and the sizes to {table}." if table else "."))
