"""The strongest quick agent without learning: each content pays for what it leaves the others."""

from cacheenv import Episode
from cacheenv.engine import state_of
from cacheenv.support import checks
from cacheenv_agents.lagrangian.heuristic import LagrangianHeuristic
from cacheenv_agents.search.repair import Repairing, StepChooser


class Priced(Repairing):
    """Place each content at the least cost plus prices, and renew the prices as room runs out.

    Args:
        effort: Scales the rounds spent on the prices.
        repair: Mend a small episode by a short search.
    """

    def __init__(self, effort: float = 1.0, repair: bool = True) -> None:
        super().__init__(repair)
        self.effort = checks.positive(effort, "effort", most=1e4)

    def chooser(self, episode: Episode) -> StepChooser:
        pricing = LagrangianHeuristic(episode.network, state_of(episode), self.effort)
        return lambda episode: pricing.copies(state_of(episode))
