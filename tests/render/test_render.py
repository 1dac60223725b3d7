from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from cacheenv import Scenario
from cacheenv.render.frames import last_frame
from cacheenv.render.layout import layout
from cacheenv_agents import solve
from conftest import CASES


def test_the_text_shows_loads_flows_misses_and_energy(triangle):
    env = gym.make("EnergyCache-v0", instance=triangle, render_mode="ansi")
    env.reset()
    env.step([0, 0, 1])
    assert env.render().splitlines() == [
        "step 1 of 2: film, 100 MB",
        "energy 96 J = caching 20 J + transmission 76 J",
        "cache b  [....................]   0%",
        "cache c  [####################] 100% copy",
        "link a-b [#############.......]  67%",
        "link a-c [################....]  80%",
        "link b-c [################....]  80%",
        "flow a <- c",
        "flow a <- b <- c",
        "missed at a: 1",
    ]


def test_frames_keep_an_even_size_and_change_with_each_step(triangle):
    env = gym.make("EnergyCache-v0", instance=triangle, render_mode="rgb_array_list")
    env.reset()
    env.step([0, 0, 1])
    env.step([0, 1, 0])
    frames = np.array(env.render())
    assert (
        len(frames),
        frames.dtype,
        frames.shape[1] % 2,
        frames.shape[2] % 2,
        frames.shape[3],
    ) == (3, np.uint8, 0, 0, 3)
    assert len({frame.tobytes() for frame in frames}) == 3


def test_without_a_screen_a_human_gets_text(triangle, capsys, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    env = gym.make("EnergyCache-v0", instance=triangle, render_mode="human")
    env.reset()
    env.close()
    assert "before the first step" in capsys.readouterr().out


@pytest.mark.parametrize("agent", ["gsac", "optimal"])
@pytest.mark.parametrize("accuracy", [1, 0.5])
def test_the_last_frame_adds_up_to_the_solution(agent, accuracy):
    instance = Scenario(mode="unicast", requests=50, accuracy=accuracy).instance()
    frame = last_frame(instance, solution := solve(instance, agent))
    assert (frame.parts_j["caching_j"], frame.parts_j["transmission_j"]) == pytest.approx(
        (solution.caching_j, solution.transmission_j)
    )
    assert frame.missed.sum() == round(50 * (1 - solution.hit_ratio))


def test_a_map_keeps_north_up():
    network = Scenario(topology="sndlib/germany50").network
    points = dict(zip(network.nodes, layout(network), strict=True))
    assert points["Flensburg"][1] > points["Kassel"][1] > points["Muenchen"][1]
    assert points["Aachen"][0] < points["Dresden"][0]


def test_render_writes_a_picture_and_an_animation(cli):
    for name in ("p.png", "p.gif"):
        cli(f"render --agent greedy,learned -o {name}", CASES / "triangle-unicast.json")
    with Image.open("p.png") as picture, Image.open("p.gif") as animation:
        assert (picture.format, animation.n_frames) == ("PNG", 4)


def test_the_text_shows_fetches_late_flows_and_full_servers(extended_triangle):
    env = gym.make("EnergyCache-v0", instance=extended_triangle, render_mode="ansi")
    env.reset()
    env.step([0, 0, 1])
    lines = env.render().splitlines()
    assert (
        lines[1] == "cost 190 J = caching 20 J + fetching 10 J + transmission 76 J + lateness 84 J"
    )
    assert lines[-4:] == [
        "flow a <- b <- c (late)",
        "missed at a: 1",
        "late at a: 2",
        "c is at its service limit",
    ]


def test_a_picture_has_a_legend_entry_for_each_addition(cli):
    cli("render --agent greedy -o p.svg", CASES / "extended" / "all1-unicast.json")
    text = Path("p.svg").read_text(encoding="utf-8")
    for words in ("held copies", "fetched copies", "late flow", "at its service limit", "lateness"):
        assert words in text
