"""The measurements behind the advice: choices made on one part, and played on the other."""

from typing import NamedTuple

from cacheenv import InputError, Timeline
from cacheenv.support.terminal import progress
from cacheenv_train.advice.sizing import best_sizes, in_proportion
from cacheenv_train.advice.trials import NOTICEABLE, UNCHANGED, Change, Outcome, Trials
from cacheenv_train.advice.upgrades import Upgrade, best_upgrades, doubled

ALPHA_FACTORS = (0.1, 1.0, 10.0)
NO_CACHES = "none"
PLANNED = "learned"
_BUDGET_FACTORS = (0.25, 0.5, 1, 2)
_OTHER_STAGES = 2 + len(ALPHA_FACTORS)  # Of the progress bar, beside one for each budget.


class Resource(NamedTuple):
    """All storage, or all bandwidth.

    Attributes:
        doubled_cost_j: The cost with twice as much everywhere.
        binds: Whether the cost changes noticeably with that, or without any limit.
    """

    doubled_cost_j: float
    binds: bool


class Sizes(NamedTuple):
    """One budget of storage.

    Attributes:
        storage_bytes: The advised size of each node.
        cost_j, proportional_cost_j: The cost with those, and with the network's own proportions.
    """

    storage_bytes: tuple[int, ...]
    cost_j: float
    proportional_cost_j: float


class Savings(NamedTuple):
    """What each piece of advice saves at one α, as a share of the cost. None where there is none.

    Attributes:
        agent, design, no_caches: Against today's agent.
        storage, bandwidth, upgrade: Of doubling all nodes, all links, and the best single one.
        sizes: Against the same budget in the network's own proportions.
    """

    agent: float
    design: float | None
    no_caches: float
    storage: float
    bandwidth: float
    upgrade: float | None
    sizes: float


class Findings(NamedTuple):
    """All that the advice says, in numbers.

    Attributes:
        agent, today: The names of the agent whose network is changed, and of the one run today.
        design: The name of the best conventional design. None for an instance.
        outcomes: Each agent's on the unchanged network, by name.
        refusals: Why an agent could not play, by name.
        resources: For ``"storage"`` and ``"bandwidth"``.
        upgrades: The cost with each, in the order in which they were chosen.
        budget_bytes: The budget that was asked for.
        sizes: For that and some other budgets, by their bytes, ascending.
        savings: For each of `ALPHA_FACTORS`.
    """

    agent: str
    today: str
    design: str | None
    outcomes: dict[str, Outcome]
    refusals: dict[str, str]
    resources: dict[str, Resource]
    upgrades: dict[Upgrade, float]
    budget_bytes: int
    sizes: dict[int, Sizes]
    savings: list[Savings]

    @property
    def cost_j(self) -> float:
        """The agent's cost on the unchanged network."""
        return self.outcomes[self.agent].cost_j


def measure(
    choosing: Trials, reporting: Trials, agent: str, today: str, budget_bytes: int | None
) -> Findings:
    """Choose a design, upgrades and sizes, and measure what they save.

    Args:
        choosing, reporting: The two parts of the problem.
        agent, today: As in `Findings`.
        budget_bytes: The storage to share out. None means the network's total.
    """
    network = reporting.network
    total_bytes = sum(network.storage_bytes.tolist())
    budget_bytes = total_bytes if budget_bytes is None else budget_bytes
    budgets = {total_bytes, budget_bytes, *(int(budget_bytes * each) for each in _BUDGET_FACTORS)}
    more_storage = Change(storage_bytes=doubled(network.storage_bytes))
    more_bandwidth = Change(capacity_bps=doubled(network.capacity_bps))

    def cost_j(change: Change) -> float:
        return reporting.play(agent, change).cost_j

    def resource(twice: Change, unlimited: Change) -> Resource:
        savings = (reporting.saving(agent, change) for change in (twice, unlimited))
        return Resource(cost_j(twice), any(abs(each) > NOTICEABLE for each in savings))

    def savings_at(factor: float) -> Savings:
        def saved(name: str, change: Change, other: str, base: Change = UNCHANGED) -> float:
            after = reporting.play(name, change._replace(alpha_factor=factor))
            before = reporting.play(other, base._replace(alpha_factor=factor))
            return 1 - after.cost_j / before.cost_j

        return Savings(
            agent=saved(agent, UNCHANGED, today),
            design=saved(design, UNCHANGED, today) if design else None,
            no_caches=saved(NO_CACHES, UNCHANGED, today),
            storage=saved(agent, more_storage, agent),
            bandwidth=saved(agent, more_bandwidth, agent),
            upgrade=saved(agent, next(iter(upgrades)).change, agent) if upgrades else None,
            sizes=saved(agent, chosen[budget_bytes], agent, in_proportion(network, budget_bytes)),
        )

    with progress("Advising", _OTHER_STAGES + len(budgets)) as advance:
        design, outcomes, refusals = _agents(choosing, reporting, agent, today)
        advance()
        resources = {
            "storage": resource(more_storage, reporting.unlimited_storage()),
            "bandwidth": resource(more_bandwidth, reporting.unlimited_bandwidth()),
        }
        upgrades = {each: cost_j(each.change) for each in best_upgrades(choosing, agent)}
        advance()
        chosen = {}
        sizes = {}
        for budget in sorted(budgets):
            chosen[budget] = best = best_sizes(choosing, agent, budget)
            proportional_j = cost_j(in_proportion(network, budget))
            sizes[budget] = Sizes(best.storage_bytes or (), cost_j(best), proportional_j)
            advance()
        savings = []
        for factor in ALPHA_FACTORS:
            savings.append(savings_at(factor))
            advance()
    return Findings(
        agent, today, design, outcomes, refusals, resources, upgrades, budget_bytes, sizes, savings
    )


def _agents(
    choosing: Trials, reporting: Trials, agent: str, today: str
) -> tuple[str | None, dict[str, Outcome], dict[str, str]]:
    """The ``design``, the ``outcomes`` and the ``refusals`` of `Findings`."""
    outcomes = {name: reporting.play(name) for name in (today, agent, NO_CACHES)}
    if not isinstance(choosing.problem, Timeline):
        return None, outcomes, {}
    design = str(choosing.play("tuned").chosen)
    refusals = {}
    for name in (design, "adaptive", PLANNED):
        try:
            outcomes[name] = reporting.play(name)
        except InputError as error:  # A plan has limits on the contents of an epoch.
            refusals[name] = str(error)
    return design, outcomes, refusals
