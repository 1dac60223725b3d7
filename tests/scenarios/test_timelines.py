import json
import pickle
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import cacheenv
from cacheenv import InputError, Scenario
from cacheenv.model.timeline import window_setting
from cacheenv_agents import solve
from conftest import CASES, SAMPLES, SHORT_TIMELINE, TIMELINES, write

HEADER = "time,content,router,bytes\n"
TRIANGLE = {"demand": TIMELINES / "triangle.csv", "topology": TIMELINES / "triangle-map.json"}


def test_the_drawn_default_has_the_stated_distribution():
    scenario = Scenario(timeline=True)
    timeline = scenario.timeline()
    assert (timeline.history, timeline.epochs, timeline.window) == (8, 24, 8)
    assert (timeline.setting.fetch_hops, timeline.network.capacity_bps[0]) == (15, 2048e6)
    assert set(np.diff(timeline.first_request)) == {400}
    assert set(timeline.size_bytes) == set(range(10**7, 10**8 + 1, 10**7))
    assert np.histogram(timeline.time_s % 10, 2)[0] == pytest.approx([6400, 6400], rel=0.05)
    assert timeline == scenario.timeline() != scenario.timeline(1)
    assert timeline == pickle.loads(pickle.dumps(timeline))
    still = Scenario(timeline=True, drift=0, epochs=200).timeline()
    shares = np.bincount(still.content) / len(still.content)
    assert np.sort(shares)[:-4:-1] == pytest.approx(1 / np.arange(1, 4) / 5.187, rel=0.05)
    assert (np.diff(shares) > 0).sum() > 30  # Their order is not that of their names.


def test_the_first_rank_changes_content_by_its_own_swap_or_anothers():
    timeline = Scenario(timeline=True, popularity=20, requests=1, drift=0.1, epochs=8000).timeline()
    assert np.mean(np.diff(timeline.content) != 0) == pytest.approx(
        1 - 0.9 * np.exp(-0.1), abs=0.02
    )


def test_a_log_is_put_in_order_of_time_and_then_of_line(tmp_path):
    lines = "1700000031,z,7,5\n1700000012,b,8,5\n1700000012,a,7,5\n1700000003,z,8,9\n"
    scenario = Scenario(timeline=True, demand=write(tmp_path / "log.csv", HEADER + lines))
    timeline = scenario.timeline()
    assert (timeline.contents, list(timeline.size_bytes)) == (("a", "b", "z"), [5, 5, 9])
    assert [list(timeline.content), list(timeline.time_s)] == [[2, 1, 0, 2], [3, 12, 12, 31]]
    assert list(timeline.first_request) == [0, 1, 3, 3, 4]
    assert scenario.epochs[0] == (1700000010, 1700000020)


def test_contents_and_epochs_cut_a_log_and_the_look_ahead_is_named():
    scenario = Scenario(timeline=True, **TRIANGLE, contents=1, epochs=3)
    assert scenario.timeline().contents == ("film",)
    assert list(scenario.timeline().first_request) == [0, 2, 5, 5, 7]
    assert any("looks ahead" in note for note in scenario.notes)
    assert any("come for free. --timeline" in note for note in Scenario(**TRIANGLE).notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"accuracy": 0.9}, "leave out accuracy"),
        ({"mobility": 0.1}, "leave out mobility"),
        (TRIANGLE | {"forecast": "previous"}, "leave out forecast"),
        (TRIANGLE | {"drift": 0.1}, "drift describes drawn demand"),
        (TRIANGLE | {"history": 7}, "no request is left to score"),
        (TRIANGLE | {"epochs": 7}, "it spans 7 epochs"),
        ({"demand": SAMPLES / "demand.csv", "topology": SAMPLES / "map.csv"}, "this is a table"),
        ({"instance": CASES / "triangle-unicast.json"}, "makes no timeline"),
        ({"timeline": False, "window": 2}, "window describes a timeline"),
        ({"timeline": "yes"}, "true or false"),
        ({"history": 0}, "history must be at least 1"),
        ({"window": 1001}, "window must be at most 1,000"),
        ({"epochs": 100_000}, "epochs with the history are over the limit"),
        ({"requests": 10**7}, "requests in all epochs are over the limit"),
    ],
)
def test_what_a_timeline_refuses(options, message):
    with pytest.raises(InputError, match=message):
        Scenario(**{"timeline": True} | options)


@pytest.mark.parametrize(("stray", "date"), [(946684800, "2000-01-01"), (4102444800, "2100-01-01")])
def test_a_stray_date_is_named(tmp_path, stray, date):
    lines = f"1700000001,a,7,5\n{stray},odd,7,5\n1700000012,a,7,5\n1700000022,a,7,5\n"
    with pytest.raises(InputError, match=f'log.csv: .* "odd" at {date}T00:00:00Z lies far'):
        Scenario(timeline=True, demand=write(tmp_path / "log.csv", HEADER + lines))


def test_a_windows_values_stop_at_the_limits():
    options = {
        "link_mbps": 9e11,
        "service_flows": 10**17,
        "epoch_s": 1e29,
        "alpha": 1e-30,
        "beta": 1,
    }
    timeline = Scenario(timeline=True, **SHORT_TIMELINE, **options).timeline()
    window = window_setting(timeline.setting, 1000)
    assert (window.epoch_s, window.network.service_flows) == (1e30, None)
    assert set(window.network.capacity_bps) == {10**18}
    assert cacheenv.verify(timeline, solve(timeline, "learned")) == []


def test_a_timeline_cannot_hand_kernels_arrays_that_do_not_fit():
    timeline = Scenario(timeline=True, **SHORT_TIMELINE).timeline()
    changes = {"content": timeline.content + 1, "router": timeline.router[1:], "history": 6}
    for name, value in (changes | {"first_request": timeline.first_request[::-1]}).items():
        with pytest.raises(InputError):
            replace(timeline, **{name: value})
    with pytest.raises(ValueError, match="read-only"):
        timeline.content[0] = 99


def test_the_hardware_preset_makes_a_copy_cost_a_fiftieth_of_a_hop():
    ours, papers = (Scenario(preset=name).instance() for name in ("hardware", "published"))
    assert ours.alpha_w_per_bit == pytest.approx(1.2 / 8e12)
    measured = [22.4e-12 + 58.2e-9 / 12_000, 3.2e-12 + 13.4e-9 / 12_000]  # A bit, and its packet.
    assert [f"{ours.beta_j_per_bit_hop / each:.2g}" for each in measured] == ["2.6", "16"]
    assert (ours.size_bytes == papers.size_bytes).all()


@pytest.fixture
def saved(tmp_path):
    timeline = Scenario(timeline=True, **TRIANGLE, mode="unicast", window=1).timeline()
    cacheenv.save_schedule(schedule := solve(timeline, "greedy"), tmp_path / "s.json")
    return timeline, schedule, tmp_path / "s.json"


def test_a_schedule_and_its_empty_epochs_survive_their_files(saved, tmp_path):
    timeline, schedule, path = saved
    loaded = cacheenv.load_schedule(path)
    assert loaded == schedule == pickle.loads(pickle.dumps(schedule))
    assert [loaded.instances, loaded.solutions] == [schedule.instances[:], schedule.solutions[:]]
    cacheenv.save_instance(schedule.instances[1], tmp_path / "i.json")
    cacheenv.save_solution(schedule.solutions[1], tmp_path / "o.json")
    idle = cacheenv.load_instance(tmp_path / "i.json")
    assert cacheenv.load_solution(tmp_path / "o.json").hit_ratio is None
    assert cacheenv.verify(idle, cacheenv.load_solution(tmp_path / "o.json")) == []
    with pytest.raises(InputError, match="nothing to plan"):
        solve(idle, "greedy")
    assert (
        "not the timeline's"
        in cacheenv.verify(replace(timeline, router=0 * timeline.router), loaded)[0]
    )


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda d: d.update(energy_j=400), "energy_j is stated as 400, but is 496"),
        (lambda d: d.update(gain=2), "gain is stated as 2"),
        (lambda d: d.update(hit_ratio=0.9), "hit_ratio is stated as 0.9"),
        (lambda d: d.update(byte_hit_ratio=0.9), "byte_hit_ratio is stated as 0.9"),
        (lambda d: d.update(status="optimal"), "no bound_j"),
        (lambda d: d["epochs"].pop(0), "epoch 0: what it holds is not the placement before it"),
        (lambda d: d["epochs"][2].update(fetching_j=1), "epoch 2: fetching_j is stated as 1"),
        (lambda d: d["epochs"][0]["solution"]["placement"].update(film=["b"]), "over its storage"),
        (lambda d: d["epochs"][1]["solution"].update(gain=1), "there are no requests"),
    ],
)
def test_a_tampered_schedule_is_found_out(saved, change, fault):
    document = json.loads(saved[2].read_bytes())
    change(document)
    faults = cacheenv.verify(None, cacheenv.load_schedule(write(saved[2], json.dumps(document))))
    assert fault in " ".join(faults)


@pytest.mark.parametrize("epoch_s", ["0.1", "0.3", "0.007", "1.1"])
def test_a_request_at_a_multiple_of_a_decimal_epoch_begins_that_epoch(tmp_path, epoch_s):
    first = 1_700_000_000 // Decimal(epoch_s)
    times = [(first + number) * Decimal(epoch_s) for number in range(50)]
    log = write(tmp_path / "log.csv", HEADER + "".join(f"{time},a,7,1000\n" for time in times))
    timeline = Scenario(timeline=True, demand=log, epoch_s=float(epoch_s)).timeline()
    assert np.diff(timeline.first_request).tolist() == [1] * 50
    assert timeline.start_s == float(times[0])
    assert (timeline.time_s >= np.arange(50) * float(epoch_s)).all()
    spans = Scenario(demand=log, epoch_s=float(epoch_s)).epochs
    assert [start for start, _ in spans] == [float(time) for time in times]


def test_a_schedule_must_state_the_logs_size_for_a_copy_that_nobody_requests(tmp_path):
    def with_size(size):
        lines = [f"{1_700_000_001 + second},a,7,{size}\n" for second in range(9)]
        lines += [f"{1_700_000_011 + second},b,7,1000000\n" for second in range(9)]
        log = write(tmp_path / f"{size}.csv", HEADER + "".join(lines))
        return Scenario(timeline=True, mode="unicast", demand=log).timeline()

    cheap = solve(with_size(1000), "greedy")
    assert cacheenv.verify(with_size(10**8), cheap) == [
        'epoch 0: content "a" is stated as 1,000 bytes at 800 bit/s, but is 100,000,000 bytes at '
        "80,000,000 bit/s"
    ]


@pytest.mark.parametrize(
    ("agent", "change", "fault"),
    [
        ("greedy", {"start_s": 5.0}, "start_s is stated as 5.0, but is 1700000010"),
        ("greedy", {"mean_delay_ms": 0.5}, "mean_delay_ms is stated as 0.5"),
        ("greedy", {"late_ratio": 0.5}, "late_ratio is stated as 0.5"),
        ("lru", {"gain": 2.0}, "gain is stated as 2, but is 1.008968"),
        ("lru", {"hit_ratio": 1.5}, "which is no share"),
    ],
)
def test_every_figure_of_a_schedule_is_checked_against_its_timeline(agent, change, fault):
    timeline = Scenario(timeline=True, mode="unicast", fetch_hops=0, **TRIANGLE).timeline()
    (found,) = cacheenv.verify(timeline, replace(solve(timeline, agent), **change))
    assert fault in found


def test_a_content_has_one_size_throughout_a_schedule(saved):
    document = json.loads(saved[2].read_bytes())
    document["epochs"][1]["contents"][-1]["bandwidth_mbps"] = 1
    faults = cacheenv.verify(None, cacheenv.load_schedule(write(saved[2], json.dumps(document))))
    assert "at 1,000,000 bit/s, but is" in " ".join(faults)
