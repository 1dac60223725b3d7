import math
import re
from pathlib import Path

import numpy as np
import pytest

from cacheenv_train.runs.statistics import BATCH_MEANS, estimate, paired
from cacheenv_train.studies.figures import figures
from cacheenv_train.studies.record import load_record
from conftest import CASES, read_csv, write


def test_the_confidence_interval_is_students():
    assert estimate([1, 2, 3, None]) == pytest.approx((2, 4.302653 / 3**0.5))


def test_two_agents_that_take_turns_to_win_are_equal():
    assert paired([(100, 200), (200, 100)]).mean == 0


def test_swapping_the_baseline_only_flips_the_paired_verdict(cli):
    files = CASES / "triangle-multicast.json", CASES / "triangle-unicast.json"
    rows = {row["case"]: row for row in read_csv(CASES / "expected.csv")}
    logs = [
        math.log(float(rows[f.stem]["greedy_j"]) / float(rows[f.stem]["none_j"])) for f in files
    ]
    mean = 50 * sum(logs)
    half_width = 50 * 12.706205 * abs(logs[0] - logs[1])
    for baseline, sign in (("none", 1), ("greedy", -1)):
        out = cli(f"compare --agents none,greedy --jobs 1 --baseline {baseline}", *files).out
        assert f"{sign * mean:+.2f} ± {half_width:.2f}" in out


def test_batch_means_are_students_interval_over_five_stretches():
    values = np.repeat([1, 2, 3, 4, 5], 6)
    assert estimate(values, BATCH_MEANS) == pytest.approx((3, 2.776445 * 0.5**0.5))
    assert math.isnan(estimate(values[1:], BATCH_MEANS).half_width)


def test_batch_means_cover_the_mean_of_a_series_with_a_long_memory():
    series = np.random.default_rng(0).normal(size=(400, 500))
    for step in range(1, 500):
        series[:, step] += 0.9 * series[:, step - 1]
    serial = np.array([estimate(each[100:], BATCH_MEANS) for each in series])
    independent = np.array([estimate(each[100:]) for each in series])
    assert np.mean(abs(serial[:, 0]) < serial[:, 1]) > 0.9
    assert np.mean(abs(independent[:, 0]) < independent[:, 1]) < 0.5


def write_ramp(epochs):
    """Six epochs of one request, six of two, and so on. Each misses at 30 J."""
    lines = (f"{1_700_000_000 + 10 * t},7,film,50000000\n" * (1 + t // 6) for t in range(epochs))
    write("log.csv", "time,router,content,bytes\n" + "".join(lines))
    return "--demand log.csv --mode unicast --agents none --no-bound --jobs 1"


def test_a_logs_epochs_get_batch_means_in_order_of_time(cli):
    log = write_ramp(30)
    out = cli(f"compare {log} --seed 3").out
    assert "(batch means)" in out
    assert re.search(r"none +90.00 ± 58.90", out)
    cli(f"sweep {log} --seed 3 --storage-mb 100,200 --out s")
    point = read_csv("s/results.csv")[0]
    assert (point["interval"], float(point["energy_j_ci"])) == (BATCH_MEANS, pytest.approx(58.8973))
    assert BATCH_MEANS in Path("s/report.html").read_text(encoding="utf-8")


def test_too_few_epochs_get_no_interval(cli):
    out = cli(f"compare {write_ramp(13)}").out
    assert "±" not in out
    assert "an interval needs 30" in out


@pytest.mark.parametrize("axis", ["--storage-mb 150,200", "--topology original,tree"])
def test_a_plotted_ratio_stays_between_0_and_1(cli, axis):
    cli(f"sweep {axis} --agents greedy,random --runs 2 --no-bound --jobs 1 --out s")
    record = load_record(Path("s"))
    assert max(point["hit_ratio"] + point["hit_ratio_ci"] for point in record.points) > 1
    ((_, figure),) = figures(record.experiments[0], record.points)
    drawn = figure.axes[2].dataLim
    assert (drawn.ymin >= 0, drawn.ymax) == (True, pytest.approx(1))
