"""What the oracles `Optimal` and `Hindsight` share: their options, and what a bound proves."""

from cacheenv.model.solution import OPTIMALITY_GAP
from cacheenv.support import checks
from cacheenv_agents.base import Agent
from cacheenv_agents.exact import milp


class Oracle(Agent):
    """An agent that solves an ILP, and returns a proven lower bound with its solution.

    Args:
        time_limit: Seconds for everything, building the model included.
        solver: The name of any solver that PuLP finds.
    """

    def __init__(self, time_limit: float = 60.0, solver: str = "HiGHS") -> None:
        self.time_limit = checks.positive(time_limit, "time_limit", most=1e9)
        self.solver = solver
        milp.solver_class(solver)  # Refuses an unknown solver before any work.


def proves_optimal(bound_j: float, cost_j: float) -> bool:
    """Whether a lower bound is within the optimality gap of a cost, with half of it to spare."""
    return bound_j >= cost_j * (1 - OPTIMALITY_GAP / 2)


def is_credible(bound_j: float, cost_j: float) -> bool:
    """Whether a solver's lower bound can be true, given the cost of a known solution."""
    return bound_j <= cost_j * (1 + OPTIMALITY_GAP)
