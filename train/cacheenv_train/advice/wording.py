"""The findings as answers to an operator's questions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cacheenv import Timeline
from cacheenv.model.clock import iso_time
from cacheenv.support.checks import printable
from cacheenv_train.advice.designs import described
from cacheenv_train.advice.findings import NO_CACHES, PLANNED, Findings, Savings
from cacheenv_train.advice.trials import NOTICEABLE, Trials
from cacheenv_train.advice.units import digits, duration, effect, kwh, percent, prefixed

_YEAR_S = 365.25 * 86_400
_NAMED_SIZES = 5  # So many of the largest caches are named in a sentence.
_LEFT_OUT = (
    "The model leaves out idle power, servers, cooling, the making and the price of equipment, and "
    "the time that transfers take. It counts β for each bit and hop, so if your β is an average "
    "over idle power, as the preset hardware's is, a router that stays on saves less than this. "
    "A year is this demand repeated."
)

Table = Sequence[Sequence[str]]
"""Rows of cells, the headings first."""


class Answer(NamedTuple):
    """The answer to one question, as text that is not yet escaped.

    Attributes:
        question, sentences, table: What both the terminal and the page show.
        details: Tables for the page alone.
    """

    question: str
    sentences: list[str]
    table: Table = ()
    details: Sequence[Table] = ()


class Wording:
    """Puts findings into words.

    Args:
        findings: What was measured.
        reporting: What it was measured on.
    """

    def __init__(self, findings: Findings, reporting: Trials) -> None:
        self.found = findings
        self.network = reporting.network
        self._problem = problem = reporting.problem
        self._setting = reporting.setting
        epochs = problem.epochs if isinstance(problem, Timeline) else 1
        self._span_s = epochs * self._setting.epoch_s
        self.measure = "energy" if self._setting.max_delay_us is None else "cost"

    def basis(self) -> list[str]:
        """What the figures were measured on."""
        problem = self._problem
        alpha = self._setting.alpha_w_per_bit
        beta = self._setting.beta_j_per_bit_hop
        setting = f"in {problem.mode}, with α = {alpha:g} W/bit and β = {beta:g} J/bit/hop"
        span = duration(self._span_s)
        if isinstance(problem, Timeline):
            part = f"--history {problem.history} --epochs {problem.epochs}"
            if problem.start_s is not None:
                start_s = problem.start_s + problem.history * problem.setting.epoch_s
                span += f" from {iso_time(start_s)}"
            sentences = [
                f"Chosen on the earlier epochs, and measured on the later {span} ({part}), from "
                f"empty caches, {setting}."
            ]
        elif problem.actual_requests is not None:
            sentences = [f"Chosen on the forecast, and measured on the actual {span}, {setting}."]
        else:
            sentences = [f"Chosen and measured on one epoch of {span}, {setting}."]
        if self.measure == "cost":
            sentences.append("The cost is the energy plus the penalty for late requests.")
        return sentences

    def savings(self) -> Answer:
        """Each agent against today's."""
        found = self.found
        today = found.outcomes[found.today]
        saved_j = today.energy_j - found.outcomes[found.agent].energy_j
        sentences = [
            f"Against {found.today}, {found.agent} {effect(saved_j / today.energy_j, 'energy')}: "
            f"{kwh(abs(saved_j))}, or {self._yearly(abs(saved_j))} a year."
        ]
        best = min([NO_CACHES, *found.outcomes], key=lambda name: found.outcomes[name].cost_j)
        if best == NO_CACHES:
            sentences.insert(
                0, f"No cache is best: nothing that was played has a lower {self.measure}."
            )
        elif found.outcomes[best].cost_j < (1 - NOTICEABLE) * found.cost_j:
            sentences.append(f"The row with the least {self.measure} is: {self._label(best)}.")
        headings = "run", "energy", "saving", "saved a year", "origin", "byte hits", "late"
        rows = [
            (
                self._label(name),
                kwh(outcome.energy_j),
                percent(1 - outcome.energy_j / today.energy_j),
                self._yearly(today.energy_j - outcome.energy_j),
                prefixed(outcome.origin_bytes, "B"),
                percent(outcome.byte_hit_ratio),
                percent(outcome.late_ratio),
            )
            for name, outcome in found.outcomes.items()
        ]
        return Answer("What would I save?", sentences, [headings, *rows])

    def deployment(self) -> Answer:
        """The best conventional design, beside the agents that learn."""
        found = self.found
        question = "What can I deploy now?"
        if found.design is None:
            needs = "Conventional designs and adaptive react to requests in time, so they need"
            return Answer(question, [f"{needs} --timeline, on a log or on drawn demand."])

        def against_today(name: str) -> str:
            if name in found.refusals:
                return f"cannot play this ({found.refusals[name].rstrip('.')})"
            ratio = found.outcomes[name].cost_j / found.outcomes[found.today].cost_j
            return effect(1 - ratio, self.measure)

        sentences = [
            described(found.design, self.network, self._setting),
            f"That is the best conventional design, {found.design}. Against {found.today} it "
            f"{against_today(found.design)}. Beside it, adaptive {against_today('adaptive')}, and "
            f"the planned policy, {PLANNED}, {against_today(PLANNED)}.",
        ]
        return Answer(question, sentences)

    def resources(self) -> Answer:
        """What doubling all storage and all bandwidth saves."""
        doubling = {"storage": "every cache", "bandwidth": "every link"}
        sentences = [
            f"With {self.found.agent}, doubling {doubling[name]} "
            f"{self._effect(resource.doubled_cost_j)}."
            if resource.binds
            else f"With {self.found.agent}, {name} never binds: even with no limit, the "
            f"{self.measure} changes by under {percent(NOTICEABLE)}."
            for name, resource in self.found.resources.items()
        ]
        most_j = (1 + NOTICEABLE) * self.found.cost_j
        if any(each.doubled_cost_j > most_j for each in self.found.resources.values()):
            sentences.append("More room costs more only where an agent uses it badly.")
        return Answer("Storage or bandwidth?", sentences)

    def places(self) -> Answer:
        """The best single nodes and links to double."""
        rows = []
        for rank, (upgrade, cost_j) in enumerate(self.found.upgrades.items(), 1):
            kind, unit = ("cache", "B") if len(upgrade.ends) == 1 else ("link", "bps")
            names = " – ".join(self.network.nodes[end] for end in upgrade.ends)
            amounts = prefixed(upgrade.amount, unit), prefixed(2 * upgrade.amount, unit)
            rows.append((f"{rank}. {kind} {names}", *amounts, self._saving(cost_j)))
        if not rows:
            tried = "Of the nodes and links that the multipliers propose, none"
            return Answer(
                "Where?", [f"{tried} saves {percent(NOTICEABLE)} if it alone is doubled."]
            )
        sentences = ["Each was doubled alone, so their savings do not add up."]
        if isinstance(self._problem, Timeline):
            sentences[0] += " They are ranked by the earlier epochs."
        least_j = (1 - NOTICEABLE) * self.found.cost_j
        if failed := sum(cost_j >= least_j for cost_j in self.found.upgrades.values()):
            some = "none" if failed == len(rows) else f"only {len(rows) - failed}"
            sentences.append(
                f"They paid where they were chosen, but {some} where they were measured."
            )
        return Answer("Where?", sentences, [("upgrade", "from", "to", "saving"), *rows])

    def sizes(self) -> Answer:
        """The sizes for the budget, and the cost against the budget."""
        found = self.found
        question = "How large should each cache be?"
        if not found.budget_bytes:
            return Answer(question, ["No node has storage. Give a budget, with --budget-mb."])
        present = self.network.storage_bytes.tolist()
        sizes = found.sizes[found.budget_bytes]
        is_same = found.budget_bytes == sum(present)
        budget = f"{'the same' if is_same else 'a budget of'} {prefixed(found.budget_bytes, 'B')}"
        nodes = sorted(
            zip(self.network.nodes, present, sizes.storage_bytes, strict=True),
            key=lambda row: -row[-1],
        )
        if is_same and list(sizes.storage_bytes) == present:
            sentences = [f"Keep the present sizes: no other way to share {budget} did better."]
        else:
            used = [f"{prefixed(size, 'B')} at {name}" for name, _, size in nodes if size]
            others = len(used) - _NAMED_SIZES
            named = ", ".join(used[:_NAMED_SIZES]) + (
                f", and less at {others} more" if others > 0 else ""
            )
            sentences = [
                f"Share {budget} among {len(used)} of the {len(nodes)} nodes: {named}.",
                f"Against the present sizes, that {self._effect(sizes.cost_j)}.",
            ]
            if sizes.cost_j > sizes.proportional_cost_j:
                sentences.append(
                    "These sizes did better where they were chosen than where they were measured, "
                    "so keep the present proportions."
                )
        if 0 < present.count(0) < len(present):
            sentences.append("A node without storage is taken to have no place for a cache.")
        curve = [
            (
                prefixed(total, "B"),
                self._saving(each.proportional_cost_j),
                self._saving(each.cost_j),
            )
            for total, each in found.sizes.items()
        ]
        by_node = [
            (name, prefixed(old, "B"), prefixed(new, "B")) for name, old, new in nodes if new
        ]
        if unused := [old for _, old, new in nodes if old and not new]:
            by_node.append((f"{len(unused):,} more, together", prefixed(sum(unused), "B"), "0 B"))
        details = (
            [("total storage", "saving, in present proportions", "saving, resized"), *curve],
            [("node", "present", "advised"), *by_node],
        )
        return Answer(question, sentences, details=details)

    def trust(self) -> Answer:
        """Whether the advice holds at other α/β, and what the model leaves out."""
        found = self.found
        labels = {
            "agent": f"{found.agent} in place of {found.today}",
            "design": f"the conventional design in place of {found.today}",
            "no_caches": f"no caches in place of {found.today}",
            "storage": "doubling every cache",
            "bandwidth": "doubling every link",
            "upgrade": "the first upgrade",
            "sizes": "resizing the caches",
        }
        lower, given, higher = found.savings
        sentences = []
        for word, other in (("lower", lower), ("higher", higher)):
            changes = "; ".join(_changes(labels, given, other))
            verdict = f"the advice changes: {changes}" if changes else "the advice holds"
            sentences.append(f"With α/β ten times {word}, {verdict}.")
        if not isinstance(self._problem, Timeline):
            sentences.append(
                "Sizes and upgrades fit this one epoch. --timeline tests them on later ones."
            )
        ratio = self._setting.alpha_w_per_bit / self._setting.beta_j_per_bit_hop
        rows = [
            (labels[field], *map(percent, shares))
            for field, *shares in zip(Savings._fields, *found.savings, strict=True)
            if None not in shares
        ]
        headings = "saving of", "α/β ÷ 10", f"α/β = {digits(ratio)}/s", "α/β × 10"
        return Answer("Can I trust it?", [*sentences, _LEFT_OUT], details=[[headings, *rows]])

    def _label(self, agent: str) -> str:
        names = {NO_CACHES: "no caches", self.found.design: "best design"}
        return f"{agent}, today" if agent == self.found.today else names.get(agent, agent)

    def _yearly(self, joules: float) -> str:
        return kwh(joules * _YEAR_S / self._span_s)

    def _saving(self, cost_j: float) -> str:
        return percent(1 - cost_j / self.found.cost_j)

    def _effect(self, cost_j: float) -> str:
        return effect(1 - cost_j / self.found.cost_j, self.measure)


def _changes(labels: dict[str, str], given: Savings, other: Savings) -> Iterator[str]:
    """A clause for each conclusion from the ``given`` savings that the ``other`` ones reverse."""
    for field, before, after in zip(Savings._fields, given, other, strict=True):
        if before is None or after is None or field == "no_caches":
            continue
        if (before > NOTICEABLE) != (after > NOTICEABLE):
            yield f"{labels[field]} {'starts' if after > NOTICEABLE else 'stops'} paying"
    leads = [each.storage - each.bandwidth for each in (given, other)]
    if (
        min(leads) < -NOTICEABLE
        and max(leads) > NOTICEABLE
        and max(other.storage, other.bandwidth) > NOTICEABLE
    ):
        yield (
            "storage overtakes bandwidth"
            if other.storage > other.bandwidth
            else "bandwidth overtakes storage"
        )
    if _caches_pay(given) != _caches_pay(other):
        yield "caches pay" if _caches_pay(other) else "no cache is best"


def _caches_pay(savings: Savings) -> bool:
    """Whether today's agent, the advised one or the design beats having no caches."""
    return max(0, savings.agent, savings.design or 0) > savings.no_caches


def as_text(basis: Sequence[str], answers: Sequence[Answer]) -> str:
    """The short answer, for a terminal."""
    lines = list(map(printable, basis))
    for answer in answers:
        lines += ["", answer.question, *(f"  {printable(each)}" for each in answer.sentences)]
        table = [list(map(printable, row)) for row in answer.table]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for first, *others in table:
            cells = first.ljust(widths[0]), *map(str.rjust, others, widths[1:])
            lines.append(f"  {'  '.join(cells)}")
    return "\n".join(lines)
