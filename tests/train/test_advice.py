import os
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import networkx
import numpy as np
import pytest

from cacheenv import InputError, Scenario
from cacheenv.model.timeline import cut_timeline
from cacheenv_agents import make_agent, solve
from cacheenv_train import advise
from cacheenv_train.advice import parts, units
from cacheenv_train.advice.designs import described
from conftest import CASES, TIMELINES, read_csv, write

QUICK = "priced:effort=0.2:repair=false"
TIGHT = {"mode": "unicast", "requests": 200, "contents": 40, "popularity": 0.8, "storage_mb": 100}
SMALL = {"timeline": True, "mode": "unicast", "contents": 12, "requests": 40, "storage_mb": 100}
SMALL |= {"history": 1, "epochs": 4}
NAMES = ["<script>document.title='x'</script>", '"><img src=x>', "=A&amp;$x$", "Zürich\x1b[0m"]


def changed(instance, **amounts):
    return replace(instance, network=replace(instance.network, **amounts))


def resized(instance, advice):
    return changed(instance, storage_bytes=list(advice.storage_bytes.values()))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.addresses = []
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key.endswith(("src", "href"))]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def tight():
    instance = Scenario(topology="sndlib/polska", link_mbps=200, **TIGHT).instance()
    return instance, advise(instance, QUICK, seed=3)


@pytest.fixture(scope="module")
def odd_names():
    graph = networkx.path_graph(NAMES)
    return advise(Scenario(topology=graph, requests=20, storage_mb=50).instance(), "greedy")


def test_sizes_for_the_same_total_save_a_fifth_on_a_tight_instance(tight):
    instance, advice = tight
    assert list(advice.storage_bytes) == list(instance.network.nodes)
    assert sum(advice.storage_bytes.values()) == 12 * 100_000_000
    assert advice.resized_cost_j < 0.8 * advice.cost_j


def test_every_cost_is_that_of_playing_the_changed_network(tight):
    instance, advice = tight
    network = instance.network

    def cost_j(variant):
        return solve(variant, QUICK, seed=3).cost_j

    assert advice.cost_j == cost_j(instance)
    assert advice.today_cost_j == solve(instance, "greedy").cost_j
    assert advice.resized_cost_j == cost_j(resized(instance, advice))
    assert advice.doubled_cost_j == {
        "storage": cost_j(changed(instance, storage_bytes=2 * network.storage_bytes)),
        "bandwidth": cost_j(changed(instance, capacity_bps=2 * network.capacity_bps)),
    }
    singles = {}
    for name, row in zip(network.nodes, np.eye(12, dtype=int), strict=True):
        singles[name,] = cost_j(changed(instance, storage_bytes=network.storage_bytes * (1 + row)))
    for ends, row in zip(network.links, np.eye(18, dtype=int), strict=True):
        variant = changed(instance, capacity_bps=network.capacity_bps * (1 + row))
        singles[tuple(network.nodes[end] for end in ends)] = cost_j(variant)
    assert advice.upgraded_cost_j.items() <= singles.items()
    assert next(iter(advice.upgraded_cost_j.values())) == min(singles.values())


def test_the_saving_is_given_in_kwh_and_for_a_year(triangle):
    advice = advise(triangle, "none", today="greedy")
    lost_j = solve(triangle, "none").energy_j - solve(triangle, "greedy").energy_j
    a_year = lost_j / 3.6e6 * 365.25 * 8640  # The epoch lasts 10 s.
    assert f"energy: {lost_j / 3.6e6:.3g} kWh, or {a_year:.3g} kWh a year" in advice.text
    assert "none adds" in str(advice)


def test_a_budget_goes_only_to_nodes_that_have_a_cache(triangle):
    advice = advise(triangle, QUICK, budget_mb=333.5)
    assert sum(advice.storage_bytes.values()) == 333_500_000
    assert advice.storage_bytes["a"] == triangle.network.storage_bytes[0] == 0
    bare = changed(triangle, storage_bytes=[0, 0, 0])
    assert "Give a budget" in advise(bare, QUICK).text
    assert advise(bare, QUICK, budget_mb=200).resized_cost_j < solve(bare, "none").cost_j


def test_ample_resources_never_bind_and_the_sizes_stay():
    advice = advise(Scenario(requests=20, storage_mb=5000, link_mbps=5000).instance(), QUICK)
    assert "storage never binds" in advice.text
    assert "bandwidth never binds" in advice.text
    assert advice.upgraded_cost_j == {}
    assert set(advice.storage_bytes.values()) == {5_000_000_000}


def test_it_says_if_no_cache_is_best_here_or_at_another_alpha():
    instance = Scenario(requests=20).instance()  # A copy costs 5 hops, and four misses 60.
    text = advise(replace(instance, alpha_w_per_bit=5e-8), QUICK).text
    assert "No cache is best" in text
    assert "caches pay" in next(line for line in text.splitlines() if "times lower" in line)
    text = advise(instance, QUICK).text
    assert "No cache is best" not in text
    assert "no cache is best" in next(line for line in text.splitlines() if "times higher" in line)


def test_a_timelines_choices_do_not_depend_on_its_later_part():
    timeline = Scenario(**SMALL).timeline()
    later = np.arange(len(timeline.router)) >= timeline.first_request[3]
    other = replace(timeline, router=np.where(later, 0, timeline.router))
    first, second = (advise(each, "adaptive:plan=none") for each in (timeline, other))
    assert first.reported == cut_timeline(timeline, 3)
    assert first.cost_j != second.cost_j
    assert first.storage_bytes == second.storage_bytes
    assert list(first.upgraded_cost_j) == list(second.upgraded_cost_j)
    assert first.design == second.design == solve(cut_timeline(timeline, 1, 3), "tuned").chosen
    assert first.today_cost_j == solve(first.reported, "lru").cost_j
    played = replace(first.reported, setting=resized(timeline.setting, first))
    assert first.resized_cost_j == solve(played, "adaptive:plan=none").cost_j


def test_an_unfinished_epoch_is_left_out_and_too_few_epochs_are_refused():
    timeline = replace(Scenario(**SMALL).timeline(), end_s=49.99)
    assert [part.history + part.epochs for part in parts.split(timeline)] == [2, 4]
    with pytest.raises(InputError, match="two whole epochs"):
        advise(cut_timeline(timeline, 3))


def test_a_large_log_is_sampled_as_by_the_option_and_scaled_back(cli, monkeypatch):
    options = {"timeline": True, "mode": "unicast", "demand": TIMELINES / "drift.csv.gz"}
    options |= {"history": 1, "epochs": 2, "storage_mb": 200}
    timeline = Scenario(**options).timeline()
    monkeypatch.setattr(parts, "MOST_REQUESTS", len(timeline.time_s) / 2)
    assert parts.sample_share(timeline) == 1  # It has too few contents.
    monkeypatch.setattr(parts, "FEWEST_CONTENTS", 10)
    advice = advise(timeline, "shield")
    sample = cut_timeline(Scenario(sample=0.5, **options).timeline(), 2)
    assert advice.cost_j == pytest.approx(2 * solve(sample, "shield").cost_j)
    assert sum(advice.storage_bytes.values()) == 2_000_000_000
    assert "(--sample 0.5)" in advice.text
    flags = "--timeline --mode unicast --history 1 --epochs 2 --storage-mb 200 --sample 0.5"
    out = cli(f"advise --agent shield {flags} --demand", options["demand"]).out
    assert out[out.index("What would") :].strip() == advice.text[advice.text.index("What would") :]
    page = Page(Path("advice.html").read_text(encoding="utf-8")).text
    assert "Columns: time=time" in page
    assert "Divide its energies" not in page


def test_two_objects_of_one_class_are_two_agents():
    timeline = Scenario(**SMALL).timeline()
    advice = advise(timeline, make_agent("lru:admit=second"), today=make_agent("lru"))
    assert advice.cost_j == solve(advice.reported, "lru:admit=second").cost_j != advice.today_cost_j


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ("lru:ttl=true", ["each router cache for itself", "after 30 s without a request."]),
        ("shield:admit=second", ["own caches, share one cache at 5.", "second request", "never"]),
        ("hashed:hubs=2:edge=false:eviction=lfu", ["no caches at the", "at 5, 4,", "frequently"]),
        ("lcd:ttl=true", ["each router to 5", "one node nearer", "after 2 s for each hop"]),
    ],
)
def test_a_design_is_told_in_plain_words(design, words):
    instance = Scenario().instance()  # β/α is 2 s, and a miss 15 hops.
    text = described(design, instance.network, instance)
    assert [each for each in words if each not in text] == []


def test_amounts_keep_three_digits():
    assert [units.digits(each) for each in (0, 1200, 12345, 100, 0.5, -2.5e-7)] == [
        *("0", "1,200", "12,300", "100", "0.5", "-2.5e-07")
    ]
    assert units.prefixed(999_900, "B") == "1 MB"
    assert units.duration(7000) == "117 min"


def test_the_advised_sizes_can_be_fed_back(cli):
    flags = "--requests 40 --storage-mb 60 --mode unicast --max-delay-ms 1"
    out = cli(f"advise --agent {QUICK} --budget-mb 700 --table sizes.csv {flags}").out
    assert "Share a budget of 700 MB" in out
    assert "of the cost" in out
    assert sum(float(row["storage_mb"]) for row in read_csv("sizes.csv")) == pytest.approx(700)
    assert "Can I trust it?" in Page(Path("advice.html").read_text(encoding="utf-8")).text
    options = {"requests": 40, "storage_mb": 60, "mode": "unicast", "max_delay_ms": 1}
    advice = advise(Scenario(**options).instance(), QUICK, budget_mb=700)
    fed_back = Scenario(capacities="sizes.csv", **options).instance()
    assert solve(fed_back, QUICK).cost_j == advice.resized_cost_j


def test_bad_input_is_refused_before_any_file_is_written(cli):
    triangle = CASES / "triangle-unicast.json"
    assert "--budget-mb" in cli("advise --budget-mb -1", code=2).err
    assert "lru: it plays only timelines" in cli("advise --today lru", triangle, code=2).err
    write("sizes.csv", "node,storage_mb\n1,5\n")
    assert "would write over" in cli("advise --capacities sizes.csv --table sizes.csv", code=2).err
    assert not Path("advice.html").exists()


def test_names_stay_text_in_a_page_that_needs_no_other_file(odd_names):
    page = Page(odd_names.html)
    assert not page.tags & {"script", "img", "link"}
    assert [address for address in page.addresses if not address.startswith("#")] == []
    assert all(name in page.text for name in NAMES[:3])
    assert "\x1b" not in odd_names.text + odd_names.html


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_the_names_as_text(odd_names, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    address = write(tmp_path / "advice.html", odd_names.html).as_uri()
    shown = subprocess.run([*command, address], capture_output=True, encoding="utf-8", timeout=120)
    page = Page(shown.stdout)
    assert {"svg", "circle", "table"} <= page.tags
    assert not page.tags & {"script", "img"}
    assert all(name in page.text for name in (*NAMES[:3], "Zürich"))
