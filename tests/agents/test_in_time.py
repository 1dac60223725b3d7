import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cacheenv
from cacheenv import InputError, Scenario
from cacheenv.files.instance_file import instance_from_dict
from cacheenv.model.timeline import cut_timeline
from cacheenv_agents import (
    agent_names,
    lower_bound,
    make_agent,
    plan_next,
    solve,
)
from cacheenv_agents.exact import hindsight
from cacheenv_agents.lagrangian import timeline_bound
from cacheenv_agents.learned import pretrained
from cacheenv_agents.learned.forecast.decision import ALWAYS_REMEMBERED
from cacheenv_agents.learned.policy import load_policy
from conftest import SHORT_TIMELINE, TIMELINES, read_csv, write
from plain_timeline import PlainTimeline
from reacting import case


def short(seed=0, **options):
    return Scenario(timeline=True, **SHORT_TIMELINE | options).timeline(seed)


class Spy:
    """Plays at random, and keeps what it was shown."""

    def __init__(self):
        self.pasts = []
        self.windows = []

    def plan_epoch(self, past, rng):
        self.pasts.append(pickle.dumps(past))
        self.windows.append((past.window(), past.held))
        episode = past.episode()
        while episode and not episode.done:
            episode.step(rng.random(len(episode.network.nodes)) < 0.4)
        return episode.placement if episode else {}


@pytest.mark.parametrize("row", read_csv(TIMELINES / "expected.csv"), ids=lambda row: row["case"])
def test_known_energies(row):
    timeline = case(row["case"])
    for column, expected in list(row.items())[1:]:
        if expected:
            agent = column.removesuffix("_j").replace("_window_", ":window=")
            schedule = solve(timeline, agent)
            assert schedule.cost_j == pytest.approx(float(expected), rel=1e-6), agent
            assert schedule.gain == pytest.approx(float(row["none_j"]) / float(expected), rel=1e-6)
            assert (schedule.status == "optimal") == (agent == "hindsight")
            assert cacheenv.verify(timeline, schedule) == []


@pytest.mark.parametrize("seed", range(60))
def test_windows_and_costs_are_the_plain_models(seed):
    plain = PlainTimeline(seed)
    spy = Spy()
    schedule = solve(plain.timeline(), spy, seed)
    assert cacheenv.verify(plain.timeline(), schedule) == []
    scored = range(plain.history, plain.epochs)
    for epoch, (window, held), solution in zip(
        scored, spy.windows, schedule.solutions, strict=True
    ):
        document = plain.window_document(epoch, held)
        assert window == (document and instance_from_dict(document).forecast)
        assert solution.cost_j == pytest.approx(sum(plain.costs(epoch, held, solution.placement)))
        assert (solution.gain is None) == (not plain.asked(epoch))


@pytest.mark.parametrize("seed", range(30))
def test_hindsight_finds_the_optimum_of_brute_force_and_both_bounds_hold(seed):
    plain = PlainTimeline(seed, epochs=5, most_requests=3, most_nodes=3, most_contents=2)
    timeline = plain.timeline()
    best_j = plain.optimum()
    schedule = solve(timeline, "hindsight")
    assert (schedule.status, schedule.cost_j) == ("optimal", pytest.approx(best_j))
    assert cacheenv.verify(timeline, schedule) == []
    assert 0.7 * best_j < lower_bound(timeline) <= best_j * (1 + 1e-9)
    assert 0 < timeline_bound._without_network_j(timeline) <= best_j * (1 + 1e-9)


def test_hindsight_builds_no_program_for_a_long_and_sparse_log(tmp_path):
    """It has 1,310 routes, but 600 epochs × 130 contents × 10 nodes of copies."""
    rows = [(0, 0), *((10, number) for number in range(130)), (6009, 0)]
    lines = "".join(f"{1_700_000_000 + time},c{number},7,10000000\n" for time, number in rows)
    log = write(tmp_path / "log.csv", "time,content,router,bytes\n" + lines)
    timeline = Scenario(timeline=True, demand=log, k_paths=1).timeline()
    assert not hindsight._is_worth_solving(timeline, 3600)
    assert hindsight._is_worth_solving(cut_timeline(timeline, 1, 4), 10)


def test_hindsight_without_time_still_has_a_valid_schedule_and_bound():
    timeline = case("small-unicast")
    schedule = solve(timeline, "hindsight", time_limit=1e-3)
    assert schedule.status == "feasible"
    assert 0 < schedule.bound_j < 1184.8 <= schedule.cost_j
    assert cacheenv.verify(timeline, schedule) == []


@pytest.mark.parametrize("agent", [Spy, "learned", "priced", "gsac:moves=20"])
def test_nothing_that_an_agent_gets_or_does_depends_on_the_present_or_the_future(agent):
    timeline = short(contents=40, requests=100, epochs=12)
    start = timeline.first_request[timeline.history + 2]
    content = timeline.content.copy()
    router = timeline.router.copy()
    content[start:] = 39 - content[start:]
    router[start:] = 0
    size = np.where(np.isin(np.arange(40), content[:start]), timeline.size_bytes, 7)
    other = replace(timeline, content=content, router=router, size_bytes=size)
    agents = [Spy() if agent is Spy else make_agent(agent) for _ in range(2)]
    first, second = (
        [solution.placement for solution in solve(*pair).solutions]
        for pair in zip((timeline, other), agents, strict=True)
    )
    assert first[:3] == second[:3]
    assert first[3:] != second[3:]
    if agent is Spy:
        assert agents[0].pasts[:3] == agents[1].pasts[:3]


@pytest.mark.parametrize("agent", agent_names(timeline=True))
@pytest.mark.parametrize("seed", range(4))
def test_every_agent_plays_odd_timelines(agent, seed):
    timeline = PlainTimeline(seed).timeline()
    schedule = solve(timeline, agent, **({"effort": 0.001} if agent == "planner" else {}))
    assert cacheenv.verify(timeline, schedule) == []
    assert (schedule.bound_j is not None) == (agent == "hindsight")
    if schedule.solutions is not None:
        assert schedule.cost_j >= lower_bound(timeline) * (1 - 1e-9)


def test_a_window_follows_an_agents_name_unless_its_constructor_takes_one(tmp_path):
    timeline = short()
    one = solve(replace(timeline, window=1), "greedy").cost_j
    assert one != solve(timeline, "greedy").cost_j
    assert one == solve(timeline, "greedy", window=1).cost_j
    assert one == solve(timeline, make_agent("greedy"), window=1).cost_j
    (tmp_path / "own.py").write_text(
        "class Own:\n    def __init__(self, window): self.mine = window\n"
        "    def act(self, episode, rng): return episode.room\n"
    )
    assert make_agent(f"{tmp_path}/own.py:Own:window=5000").mine == 5000


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("lru", "plays only timelines"),
        ("hindsight", "plays only timelines"),
        ("gsac:window=2", "window is an option for timelines"),
        ("lru:window=2", "window cannot be changed"),
        (Spy(), "only plan_epoch"),
    ],
)
def test_what_is_for_timelines_is_refused_on_an_instance(agent, message, triangle):
    assert agent not in agent_names()
    with pytest.raises(InputError, match=message):
        solve(triangle, agent)


@pytest.mark.parametrize(
    ("placement", "message"),
    [
        (None, "must map contents to nodes"),
        ({"later": ["c"]}, "has not been requested so far"),
        ({"film": ["z"]}, 'unknown node "z"'),
        ({"film": "c"}, "needs a list of nodes"),
        ({"film": ["c"], "clip": ["c"]}, "150,000,000 bytes, over its storage"),
    ],
)
def test_a_bad_placement_is_refused(placement, message):
    agent = type("Bad", (), {"plan_epoch": lambda self, past, rng: placement})()
    with pytest.raises(InputError, match=message):
        solve(case("triangle-unicast"), agent)


def test_the_next_plan_is_what_a_longer_timeline_would_get():
    longer = solve(short(epochs=5), "priced").solutions
    assert plan_next(short(), "priced") == (longer[3].placement, longer[4].placement)
    held = longer[3].placement | {"gone": ("1",)}
    assert plan_next(short(), "priced", held=held) == (held, longer[4].placement)
    assert plan_next(short(), "priced", held={})[1] != longer[4].placement


@pytest.mark.parametrize(("mode", "share"), [("multicast", 0.97), ("unicast", 0.95)])
def test_learned_beats_prices_on_a_window_and_lru(mode, share):
    timelines = [Scenario(timeline=True, mode=mode, epochs=12).timeline(700 + n) for n in range(2)]
    learned, *others = (
        sum(solve(each, agent).cost_j for each in timelines)
        for agent in ("learned", "priced:effort=0.3", "priced:effort=0.3:window=4", "lru")
    )
    assert learned < share * min(others)


def test_learned_forgets_contents_that_were_requested_once_and_keeps_the_steady_ones(tmp_path):
    lines = (
        f"{1_700_000_000 + n / 50},{f'once{n}' if n % 5 else f'steady{n % 3}'},7,10000000\n"
        for n in range(12 * 500)
    )
    log = write(tmp_path / "log.csv", "time,content,router,bytes\n" + "".join(lines))
    agent = load_policy(Path(pretrained.__file__).with_name("timeline-unicast.npz"))
    schedule = solve(Scenario(timeline=True, mode="unicast", demand=log).timeline(), agent)
    _, counts = agent._model._counted
    assert len(counts.contents) == ALWAYS_REMEMBERED  # Of 4,403 so far.
    assert set(schedule.solutions[-1].placement) == {"steady0", "steady1", "steady2"}
