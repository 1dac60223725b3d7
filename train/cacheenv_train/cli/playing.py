"""The problem and the agent of a command that plays a single instance or timeline."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from cacheenv import InputError, Instance, Schedule, Timeline
from cacheenv.support.checks import located, positive

if TYPE_CHECKING:
    from cacheenv import Scenario
    from cacheenv.engine import EventSink


class NamedAgent:
    """An agent with its name as typed, whose failures end the command with a message."""

    def __init__(self, name: str, seed: int, time_limit: float, solver: str) -> None:
        from cacheenv_train.runs.agent_specs import with_oracle_options

        self.name = name
        self.seed = seed
        limit = positive(time_limit, "--time-limit")
        self.agent = with_oracle_options(name, time_limit=limit, solver=solver)

    def solve(self, problem: Instance | Timeline, sink: "EventSink | None" = None) -> Any:
        """The agent's solution to an instance, or its schedule for a timeline.

        If the agent reacts to a timeline's requests, ``sink`` gets its events.
        """
        from cacheenv_agents.reactive.base import Reactive
        from cacheenv_agents.solving import solve, solve_with_events

        with self.reporting():
            if sink and isinstance(problem, Timeline) and isinstance(self.agent, Reactive):
                result: Any = solve_with_events(problem, self.agent, self.seed, sink)
            else:
                result = solve(problem, self.agent, self.seed)  # type: ignore[arg-type]
        return replace(result, agent=self.name)

    def record_events(self, timeline: Timeline, path: Path) -> Schedule:
        """A reacting agent's schedule for a timeline. Its events are written to ``path``."""
        from cacheenv_agents.solving import record_as

        with self.reporting(path):
            return record_as(self.name, timeline, self.agent, path, self.seed)

    @contextmanager
    def reporting(self, output: Path | None = None) -> Iterator[None]:
        """Put the agent's name on bad input, and turn any other exception into exit code 1.

        A failure to write ``output``, as on a full disk, is not the agent's.
        """
        from cacheenv_train.runs.failures import describe_failure

        try:
            with located(self.name):
                yield
        except InputError:
            raise
        except Exception as error:
            if output and isinstance(error, OSError) and error.filename == str(output):
                raise
            print(f"Error: {self.name} failed: {describe_failure(error)}", file=sys.stderr)
            raise typer.Exit(1) from None


def load_problem(
    file: Path | None, options: dict[str, Any], seed: int, agents: Sequence[NamedAgent] = ()
) -> Instance | Timeline:
    """The instance in ``file``, or else the `problem_in` the scenario of these options."""
    from cacheenv_train.runs.cases import noted_scenario

    return problem_in(noted_scenario(file, options), seed, agents)


def problem_in(
    scenario: "Scenario", seed: int, agents: Sequence[NamedAgent]
) -> Instance | Timeline:
    """The scenario's instance or timeline of ``seed``.

    Any part of a log's timeline that one of the ``agents`` was trained on becomes history.
    """
    from cacheenv.support.terminal import say
    from cacheenv_train.runs.agent_specs import trained_period
    from cacheenv_train.runs.cases import epoch_label, unseen_part

    if "timeline" in scenario.options:
        periods = {each.name: trained_period(each.agent) for each in agents}
        return unseen_part(scenario.timeline(seed), periods)
    if epochs := scenario.epochs:
        index = seed % len(epochs)
        say(
            f"Seed {seed} is the epoch of {epoch_label(epochs[index])}, of seeds 0 to "
            f"{len(epochs) - 1}."
        )
    return scenario.instance(seed)
