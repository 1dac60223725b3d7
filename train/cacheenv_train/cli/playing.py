"""What a command plays when it plays one thing, and the agent that plays it."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from cacheenv import InputError, Instance, Timeline
from cacheenv.support.checks import located, positive
from cacheenv_train.cli.options import scenario_of


class Player:
    """A named agent, whose failures end the command with a message."""

    def __init__(self, name: str, seed: int, time_limit: float, solver: str) -> None:
        from cacheenv_train.runs.agent_specs import with_oracle_options

        self.name = name
        self.seed = seed
        limit = positive(time_limit, "--time-limit")
        self.agent = with_oracle_options(name, time_limit=limit, solver=solver)

    def solve(self, problem: Instance | Timeline) -> Any:
        """Its solution or its schedule."""
        from cacheenv_agents import solve

        with self.reporting():
            result: Any = solve(problem, self.agent, self.seed)  # type: ignore[arg-type]
        return replace(result, agent=self.name)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Put its name on bad input, and turn any other exception into exit code 1."""
        from cacheenv_train.runs.failures import described

        try:
            with located(self.name):
                yield
        except InputError:
            raise
        except Exception as error:
            print(f"Error: {self.name} failed: {described(error)}", file=sys.stderr)
            raise typer.Exit(1) from None


def problem_of(
    file: Path | None, options: dict[str, Any], seed: int, players: Sequence[Player] = ()
) -> Instance | Timeline:
    """The instance in ``file``, or else the scenario's instance or timeline of ``seed``."""
    from cacheenv.support.terminal import say
    from cacheenv_train.runs.agent_specs import trained_period
    from cacheenv_train.runs.cases import epoch_label, unseen_part

    scenario = scenario_of([file] if file else None, options)
    if "timeline" in scenario.options:
        periods = {each.name: trained_period(each.agent) for each in players}
        return unseen_part(scenario.timeline(seed), periods)
    if epochs := scenario.epochs:
        index = seed % len(epochs)
        say(
            f"Seed {seed} is the epoch of {epoch_label(epochs[index])}, of seeds 0 to "
            f"{len(epochs) - 1}."
        )
    return scenario.instance(seed)
