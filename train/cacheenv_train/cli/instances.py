"""The commands that work on one instance, or on one timeline."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import cacheenv
from cacheenv import InputError, Instance, Schedule, Solution, Timeline
from cacheenv.files import documents
from cacheenv.files.atomic import write_text
from cacheenv.files.events_file import followed, holds_events
from cacheenv.files.instance_file import instance_to_dict
from cacheenv.files.opening import only_part
from cacheenv.files.schedule_file import schedule_from_dict, schedule_to_dict
from cacheenv.files.text import text_of
from cacheenv.model.events_verifier import EventsVerifier
from cacheenv.support.checks import located, positive, to_mega
from cacheenv_train.cli.options import (
    Agent,
    InstanceFile,
    Output,
    Seed,
    Solver,
    TimeLimit,
    flag,
    scenario_options,
)
from cacheenv_train.cli.playing import NamedAgent, load_problem
from cacheenv_train.runs import outputs


@scenario_options
def generate(options: dict[str, Any], seed: Seed = 0, output: Output = None) -> None:
    """Write the instance of a seed."""
    if "timeline" in options:
        raise InputError("a timeline has no file of its own. Give its options to each command.")
    outputs.reserve(output)
    problem: Any = load_problem(None, options, seed)
    _write_json(instance_to_dict(problem), output)


@scenario_options
def solve(
    options: dict[str, Any],
    instance: InstanceFile = None,
    agent: Agent = "gsac",
    seed: Seed = 0,
    time_limit: TimeLimit = 60,
    solver: Solver = "HiGHS",
    output: Output = None,
    table: Annotated[
        Path | None, flag("Write what to store where, as CSV. JSON then needs -o.", "FILE")
    ] = None,
    next_epoch: Annotated[
        bool, typer.Option("--next", help="With --timeline, plan the epoch after its end, as CSV.")
    ] = False,
    held: Annotated[
        Path | None, flag("With --next, what the caches hold now: an earlier --table.", "FILE")
    ] = None,
    empty: Annotated[
        bool, typer.Option("--empty", help="With --next, start from empty caches.")
    ] = False,
    events: Annotated[
        Path | None, flag("With --timeline, write all that a reacting agent does.", "FILE")
    ] = None,
) -> None:
    """Write an agent's solution, or its schedule for a timeline."""
    from cacheenv.support.terminal import say
    from cacheenv_agents.solving import require_events
    from cacheenv_train.cli.next_plan import write_next_plan
    from cacheenv_train.runs.changes import CHANGE_COLUMNS, schedule_rows
    from cacheenv_train.runs.csv_files import placement_rows, write_csv

    outputs.reserve(output, table, events)
    if (held and not next_epoch) or (next_epoch and (output or "timeline" not in options)):
        raise InputError("--held needs --next, which needs --timeline and writes only a --table.")
    if empty and (held or not next_epoch):
        raise InputError("--empty needs --next, and stands in place of --held.")
    if events and (instance or "timeline" not in options):
        raise InputError("--events needs --timeline, since an instance's requests have no times.")
    if events and (next_epoch or table):
        raise InputError("--events is for agents that react, and --next and --table for planners.")
    named = NamedAgent(agent, seed, time_limit, solver)
    if events:
        with named.reporting():
            require_events(named.agent)
    with warnings.catch_warnings():
        if next_epoch:  # Nothing is scored, and the plan says what it made of that epoch.
            warnings.filterwarnings("ignore", "the last epoch is unfinished")
        problem = load_problem(instance, options, seed, [] if next_epoch else [named])
    outputs.allow_reading(held)  # The next plan may replace the last.
    if isinstance(problem, Timeline) and next_epoch:
        return write_next_plan(problem, named, held, empty, table)
    solution: Any
    if events and isinstance(problem, Timeline):
        solution = named.record_events(problem, events)
        say(f"Wrote the events to {events}.")
    else:
        solution = named.solve(problem)
    if table and isinstance(problem, Timeline):
        write_csv(table, schedule_rows(problem, solution), CHANGE_COLUMNS)
        say(f"Wrote each epoch's fetches, keeps and drops to {table}.")
    elif table and isinstance(problem, Instance):
        write_csv(table, *placement_rows(problem, solution))
        say(f"Wrote what to store where to {table}.")
    if output or not table:
        is_schedule = isinstance(solution, Schedule)
        _write_json(schedule_to_dict(solution) if is_schedule else solution.to_dict(), output)
    if isinstance(solution, Schedule) and solution.chosen:
        say(f"{agent} chose {solution.chosen}.")
    say(f"{agent}: {_summary(solution)}")


@scenario_options
def verify(
    options: dict[str, Any],
    instance: Annotated[
        Path,
        typer.Argument(
            metavar="INSTANCE|SCHEDULE|EVENTS", help="The file to check against, or to check."
        ),
    ],
    solution: Annotated[
        Path | None, typer.Argument(metavar="[SOLUTION]", help="The solution to that instance.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Check a solution, and name what is broken.

    A schedule holds its epochs' instances. With --timeline and its options, those are checked too.
    A reacting agent's events always need them.
    """
    problem: Any
    claimed: Solution | Schedule | EventsVerifier
    if solution:
        problem = load_problem(instance, options, seed)
        claimed = cacheenv.load_solution(solution)
    else:
        problem = load_problem(None, options | {"timeline": True}, seed) if options else None
        claimed = _schedule_or_events(instance, problem)
    faults = (
        claimed.faults if isinstance(claimed, EventsVerifier) else cacheenv.verify(problem, claimed)
    )
    if faults:
        print(f"{solution or instance} is not valid:", *faults, sep="\n  ")
        raise typer.Exit(1)
    if isinstance(claimed, Schedule) and claimed.solutions is None:
        print(f"{instance} adds up to {_shown_joules(claimed)}. It has no placements to check.")
    else:
        print(f"{solution or instance} is valid: {_shown_joules(claimed)}.")


@scenario_options
def bound(
    options: dict[str, Any],
    instance: InstanceFile = None,
    seed: Seed = 0,
    time_limit: TimeLimit = 60,
) -> None:
    """Print the LP bound: joules that no solution can beat."""
    from cacheenv_agents import lower_bound

    problem = load_problem(instance, options, seed)
    print(f"{lower_bound(problem, positive(time_limit, '--time-limit')):.10g}")


@scenario_options
def render(
    options: dict[str, Any],
    output: Annotated[
        Path,
        flag("A .png or .svg of the solution, or a .gif of the episode.", "FILE", "-o", "--output"),
    ],
    instance: InstanceFile = None,
    agent: Annotated[
        str, flag("The agent, or up to four to draw side by side.", "A,B", "--agent", "--agents")
    ] = "gsac",
    seed: Seed = 0,
    time_limit: TimeLimit = 60,
    solver: Solver = "HiGHS",
) -> None:
    """Draw what an agent did."""
    from cacheenv.render.files import check_request, save_figure, save_picture
    from cacheenv_train.runs.agent_specs import agent_list

    names = agent_list(agent)
    check_request(output, len(names), "timeline" in options)
    outputs.reserve(output)
    agents = [NamedAgent(name, seed, time_limit, solver) for name in names]
    problem = load_problem(instance, options, seed, agents)
    if isinstance(problem, Instance):
        return save_picture(output, problem, [named.solve(problem) for named in agents])
    from cacheenv.render.holdings import Holdings, named_contents
    from cacheenv.render.schedules import draw_schedules

    contents = named_contents(problem)
    schedules = []
    mean_bytes = []
    for named in agents:
        holdings = Holdings(problem, contents)
        schedules.append(named.solve(problem, holdings.add_events))
        mean_bytes.append(holdings.mean_bytes(schedules[-1]))
    save_figure(output, draw_schedules(problem, schedules, contents, mean_bytes))


def _schedule_or_events(file: Path, timeline: Timeline | None) -> Schedule | EventsVerifier:
    """A file's schedule, or the check of its events. It is opened once, since it may be a pipe."""
    with located(file), only_part(file) as part:
        if not holds_events(part):
            return schedule_from_dict(documents.parse(text_of(part, file)))
        if timeline is None:
            raise InputError("events need their timeline. Add --timeline and its options.")
        return followed(timeline, part, file)


def _summary(result: Solution | Schedule) -> str:
    bound = f", bound {result.bound_j:.7g} J" if result.bound_j else ""
    summary = (
        f"{_shown_joules(result)} ({result.status}{bound}), gain {result.gain:.3f}, "
        f"hit ratio {result.hit_ratio:.3f}, byte hit ratio {result.byte_hit_ratio:.3f}"
    )
    if isinstance(result, Schedule) and result.origin_bytes is not None:
        return f"{summary}, origin traffic {to_mega(result.origin_bytes):,.10g} MB"
    return summary


def _shown_joules(solution: Solution | Schedule | EventsVerifier) -> str:
    if not solution.penalty_j:
        return f"{solution.energy_j:.7g} J"
    late = f"{solution.penalty_j:.7g} J for late flows"
    return f"{solution.energy_j:.7g} J + {late} = a cost of {solution.cost_j:.7g} J"


def _write_json(document: dict[str, Any], output: Path | None) -> None:
    if output:
        write_text(output, documents.dumps(document))
    else:
        sys.stdout.write(documents.dumps(document))
