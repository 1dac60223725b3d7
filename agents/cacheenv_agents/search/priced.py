"""The agent ``priced``: the Lagrangian heuristic, and a short annealing on small episodes."""

from cacheenv import Episode
from cacheenv.engine import state_of
from cacheenv.support import checks
from cacheenv_agents.lagrangian.heuristic import LagrangianHeuristic
from cacheenv_agents.search.repair import Repairing, StepChooser


class Priced(Repairing):
    """Place each content where its cost plus the prices of the resources that it uses is least.

    The prices are the Lagrange multipliers of the storage and link constraints (3b) and (3c), and
    of any service rates. They are re-optimised during the episode for the contents not yet placed.

    Args:
        effort: Scales the iterations of the subgradient method.
        repair: Whether to improve a small episode's placement by a short simulated annealing.
    """

    def __init__(self, effort: float = 1.0, repair: bool = True) -> None:
        super().__init__(repair)
        self.effort = checks.positive(effort, "effort", most=1e4)

    def chooser(self, episode: Episode) -> StepChooser:
        heuristic = LagrangianHeuristic(episode.network, state_of(episode), self.effort)
        return lambda episode: heuristic.copies(state_of(episode))
