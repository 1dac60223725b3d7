"""The caches that react, against known costs, a plain model, and the verifier of events."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import groupby, product

import numpy as np
import pytest

from cacheenv import Scenario
from cacheenv_agents import solve
from cacheenv_agents.registry import split_options
from conftest import SHARED, TIMELINES, needs_shared, read_csv
from plain_reacting import PlainDesign
from reacting import (
    DESIGN_OPTIONS,
    DESIGNS,
    REACTING,
    REAL_CASES,
    assert_no_foresight,
    case,
    crowded,
    odd,
    real_case,
    verified_events,
)

cached_case = cache(case)


def with_drops_sorted(events):
    """Copies that expire at the same moment may go in any order."""
    runs = groupby(events, key=lambda event: event[1] == "drop")
    return [event for are_drops, run in runs for event in (sorted(run) if are_drops else run)]


def assert_is_the_plain_model(plain, timeline, agent, folder):
    name, options = split_options(agent)
    model = PlainDesign(plain, name, **options)
    schedule, events = verified_events(timeline, agent, folder)
    assert with_drops_sorted(events) == with_drops_sorted(model.events), agent
    figures = model.figures()
    assert {key: getattr(schedule, key) for key in figures} == pytest.approx(figures, rel=1e-9)
    assert schedule.peak_storage_bytes == {node: each.peak for node, each in model.caches.items()}
    return events


@pytest.mark.parametrize(
    "row", read_csv(TIMELINES / "reacting.csv"), ids=lambda row: f"{row['case']} {row['agent']}"
)
def test_known_costs_and_origin_traffic(row, tmp_path):
    timeline = cached_case(row["case"])
    schedule = solve(timeline, row["agent"])
    assert schedule.cost_j == pytest.approx(float(row["cost_j"]), rel=1e-6)
    assert schedule.origin_bytes == int(row["origin_bytes"])
    assert verified_events(timeline, row["agent"], tmp_path)[0] == schedule


@needs_shared
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", REAL_CASES)
def test_tuned_is_no_worse_than_the_known_best_design_on_a_real_log(name, tmp_path):
    rows = read_csv(SHARED / "cases" / "timelines" / "real.csv")
    row = next(row for row in rows if row["case"] == name)
    timeline = real_case(name)
    for agent, column in (("lru", "lru_j"), (row["chosen"], "tuned_j")):
        assert solve(timeline, agent).cost_j == pytest.approx(float(row[column]), rel=1e-6)
    tuned, _ = verified_events(timeline, "tuned", tmp_path)
    assert tuned.cost_j <= float(row["tuned_j"]) * (1 + 1e-6)
    assert solve(timeline, tuned.chosen).cost_j == tuned.cost_j


@needs_shared
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("storage_mb", "lru", "s3fifo"), [(1, 0.61498, 0.719), (5, 0.75057, 0.869)]
)
def test_one_cache_has_the_hit_ratios_of_libcachesim(storage_mb, lru, s3fifo):
    """Its S3-FIFO admits nothing larger than the small queue, so here those are made too large."""
    options = {"routers": "7", "epoch_s": 1800, "time_unit": "s", "storage_mb": storage_mb}
    log = SHARED / "data" / "logs" / "cdn.csv.gz"
    timeline = Scenario(timeline=True, mode="unicast", demand=log, **options).timeline()
    assert solve(timeline, "lru").hit_ratio == pytest.approx(lru, abs=1e-5)
    sizes = timeline.size_bytes
    timeline = replace(timeline, size_bytes=np.where(sizes > storage_mb * 10**5, 10**9, sizes))
    assert solve(timeline, "lru:eviction=s3fifo").hit_ratio == pytest.approx(s3fifo, abs=0.003)


@pytest.mark.parametrize("seed", range(40))
def test_every_design_with_every_option_does_what_the_plain_model_does(seed, tmp_path):
    plain = odd(seed)
    timeline = plain.timeline()
    agents = list(product(DESIGNS, DESIGN_OPTIONS))
    for design, options in agents[seed % 5 :: 5]:  # Five seeds in a row play them all.
        assert_is_the_plain_model(plain, timeline, f"{design}:{options}", tmp_path)


@pytest.mark.parametrize("ttl", ["false", "true"])
@pytest.mark.parametrize(("seed", "eviction"), list(enumerate(["lru", "lfu", "s3fifo"])))
def test_a_design_is_the_plain_model_while_the_engines_arrays_grow(seed, eviction, ttl, tmp_path):
    plain = crowded(seed)
    agent = f"shield:eviction={eviction}:ttl={ttl}"
    events = assert_is_the_plain_model(plain, plain.timeline(), agent, tmp_path)
    kinds = Counter(kind for _, kind, *_ in events)
    assert kinds["keep"] - kinds["drop"] > 1024
    assert min(kinds["drop"], kinds["hit"]) > 100


@pytest.mark.parametrize(("alias", "agent"), [("lfu", "lru:eviction=lfu"), ("ttl", "lru:ttl=true")])
def test_lfu_and_ttl_are_lru_with_an_option(alias, agent):
    timeline = cached_case("small-unicast")
    assert solve(timeline, alias).cost_j == solve(timeline, agent).cost_j
    assert solve(timeline, alias).cost_j != solve(timeline, "lru").cost_j


@pytest.mark.parametrize("seed", range(10))
def test_tuned_is_the_design_that_it_names_and_beats_those_of_its_grid(seed, tmp_path):
    timeline = odd(seed).timeline()
    tuned, events = verified_events(timeline, "tuned", tmp_path)
    chosen, chosen_events = verified_events(timeline, tuned.chosen, tmp_path)
    assert (tuned.cost_j, events) == (chosen.cost_j, chosen_events)
    hubs = int((timeline.network.storage_bytes > 0).sum())
    hashed = product({1, 4, max(hubs // 2, 1), 99}, ("true", "false"))
    designs = ["lru", "shield", "lce", "lcd", *(f"hashed:hubs={n}:edge={e}" for n, e in hashed)]
    for design, admit, ttl in product(designs, ("first", "second"), ("true", "false")):
        assert tuned.cost_j <= solve(timeline, f"{design}:admit={admit}:ttl={ttl}").cost_j


@pytest.mark.parametrize("agent", REACTING)
def test_the_events_of_every_reacting_agent_are_valid_and_give_its_schedule(agent, tmp_path):
    for plain in (*map(odd, range(12)), crowded(0)):
        timeline = plain.timeline()
        assert verified_events(timeline, agent, tmp_path)[0] == solve(timeline, agent)


@pytest.mark.parametrize(
    "agent",
    [
        *(name for name in REACTING if name != "tuned"),  # It chooses after the fact.
        *(f"{design}:eviction=lfu:admit=second:ttl=true" for design in DESIGNS),
        "lcd:eviction=s3fifo",
    ],
)
def test_no_decision_depends_on_a_later_request(agent, tmp_path):
    for seed in range(12):
        assert_no_foresight(odd(seed), agent, tmp_path, seed)


def test_the_check_for_foresight_finds_that_tuned_chooses_after_the_fact(tmp_path):
    with pytest.raises(AssertionError, match=r"\] == \[|^$"):
        for seed in range(12):
            assert_no_foresight(odd(seed), "tuned", tmp_path, seed)
