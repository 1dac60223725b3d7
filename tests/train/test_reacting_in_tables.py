"""What compare, sweep and render show of the agents that react."""

import re
from collections import Counter
from pathlib import Path

import pytest
from rich.console import Console

from cacheenv import Scenario
from cacheenv_agents import solve
from cacheenv_agents.reactive.designs import Design
from cacheenv_train.runs import tables
from cacheenv_train.runs.bars import agent_colours
from cacheenv_train.runs.store import Store
from conftest import TIMELINES, read_csv

HASHED = "hashed:hubs=3:edge=false"
NEW_COLUMNS = ["origin_bytes", "peak_storage_bytes", "chosen"]
DRAWN = "--timeline --contents 9 --epochs 3"
TRIANGLE = "--timeline", "--mode", "unicast", "--topology", TIMELINES / "triangle-map.json"
TRIANGLE += "--demand", TIMELINES / "triangle.csv"


def drawn(seed, **options):
    return Scenario(timeline=True, contents=9, epochs=3, **options).timeline(seed)


def test_the_csv_ends_with_origin_traffic_the_summed_peaks_and_the_chosen_design(cli):
    out = cli(
        f"compare {DRAWN} --episodes 1 --jobs 1 --csv r.csv --agents tuned,{HASHED},greedy"
    ).out
    rows = read_csv("r.csv")
    assert [row["agent"] for row in rows] == ["tuned", HASHED, "greedy"]
    for row in rows:
        schedule = solve(drawn(0), row["agent"])
        figures = schedule.origin_bytes, sum(schedule.peak_storage_bytes.values())
        assert list(row)[-4:] == ["late_ratio", *NEW_COLUMNS]
        assert [row[name] for name in NEW_COLUMNS] == [*map(str, figures), schedule.chosen or ""]
    assert f"tuned chose after the fact: {rows[0]['chosen']}\n" in out
    assert "Peak storage is the sum of the nodes' peaks" in out


def test_instances_have_no_origin_traffic_or_peak_storage(cli):
    out = cli("compare --agents greedy --episodes 1 --no-bound --jobs 1 --csv r.csv").out
    (row,) = read_csv("r.csv")
    assert [row[name] for name in NEW_COLUMNS] == ["", "", ""]
    assert "origin" not in out.lower()


@pytest.mark.parametrize(
    ("count", "unit", "shown"),
    [(0, "B", "0"), (999, "B", "999"), (1000, "kB", "1.000"), (123_456_789_000, "GB", "123.5")],
)
def test_bytes_are_shown_in_the_unit_of_the_largest(count, unit, shown):
    rows = [{"origin_bytes": each, "peak_storage_bytes": None} for each in (0, None, count)]
    ((heading, column),) = tables.byte_columns(rows).items()
    assert heading == f"origin ({unit})"
    assert f"{count * column.factor:.{column.digits}f}" == shown


def test_the_choices_over_several_timelines_are_counted(cli):
    out = cli(f"compare {DRAWN} --requests 9 --episodes 20 --jobs 1 --agents tuned").out
    chosen = Counter(solve(drawn(seed, requests=9), "tuned").chosen for seed in range(20))
    counts = {design: int(count) for count, design in re.findall(r"  (\d+) of 20: (.+)", out)}
    assert list(counts.items())[:3] == chosen.most_common(3)
    assert (len(counts), sum(counts.values())) == (4, 20)


@pytest.mark.parametrize("more", ["--episodes 1", "--episodes 3", "--episodes 3 --max-delay-ms 2"])
def test_no_name_or_figure_is_cut_in_100_columns(cli, monkeypatch, more):
    monkeypatch.setattr(tables, "console", lambda: Console(width=100, markup=False))
    out = cli(f"compare {DRAWN} {more} --jobs 1 --agents greedy,{HASHED}").out
    assert "peak storage (" in out
    assert "…" not in out
    assert out.count(f"\n{HASHED} ") == out.count("\n───")


def test_no_bound_is_computed_if_every_agent_reacts(cli):
    def bounds(agents):
        cli(f"sweep {DRAWN} --requests 9,10 --runs 1 --jobs 1 --out s --agents {agents}")
        return sum("converged" in each for each in Store(Path("s/store.jsonl")).results.values())

    assert bounds("lru,shield") == 0
    assert bounds("lru,greedy") == 2


def test_a_sweep_has_origin_traffic_and_peak_storage_and_owns_up_to_the_choosing(cli):
    words = f"sweep {DRAWN} --storage-mb 200,900 --runs 2 --jobs 1 --out s --agents tuned,{HASHED}"
    assert "tuned chose a design after the fact" in cli(words).out
    points = read_csv("s/results.csv")
    assert [point["agent"] for point in points] == ["tuned", HASHED] * 2
    for point in points:
        options = {"storage_mb": float(point["storage_mb"])}
        one, other = (solve(drawn(seed, **options), point["agent"]) for seed in (0, 1))
        peaks = *one.peak_storage_bytes.values(), *other.peak_storage_bytes.values()
        assert float(point["origin_bytes"]) == (one.origin_bytes + other.origin_bytes) / 2
        assert float(point["peak_storage_bytes"]) == sum(peaks) / 2
        assert point["chosen"] == (one.chosen or "")
    cli("redraw s")
    report = Path("s/report.html").read_text(encoding="utf-8")
    assert all(text in report for text in (HASHED, "<th>origin (", "<th>peak storage ("))


def test_all_the_designs_in_one_figure_differ_in_colour():
    agents = ["learned", "priced", "tuned", "lru", "lfu", "ttl", "shield", "hashed", "lce", "lcd"]
    assert len(set(agent_colours(agents).values())) == len(agents)


def test_a_picture_names_the_chosen_design_and_a_long_name_whole(cli):
    cli(f"render {DRAWN} -o t.svg --agent tuned,{HASHED}:admit=second:eviction=s3fifo")
    text = "".join(re.findall(r">([^<]*)</text>", Path("t.svg").read_text(encoding="utf-8")))
    assert f"chose {solve(drawn(0), 'tuned').chosen}" in text
    assert f"{HASHED}:admit=second:eviction=s3fifo" in text


def test_a_picture_plays_its_agent_once(cli, monkeypatch):
    replays = []
    replay = Design.replay
    monkeypatch.setattr(Design, "replay", lambda *given: replays.append(given) or replay(*given))
    cli("render -o t.svg --agent shield", *TRIANGLE)
    assert len(replays) == 1
