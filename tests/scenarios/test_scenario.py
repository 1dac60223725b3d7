import numpy as np
import pytest

from cacheenv import InputError, Scenario


def test_the_published_preset_draws_from_the_head_in_steps_of_ten():
    instances = [Scenario().instance(seed) for seed in range(30)]
    assert {name for each in instances for name in each.contents} == {f"c{n}" for n in range(1, 21)}
    assert {s for each in instances for s in each.size_bytes.tolist()} == {
        n * 10**7 for n in range(1, 11)
    }
    for each in instances:
        assert each.requests.sum() == 100
        assert (each.size_bytes == each.bandwidth_bps).all()
        assert each.copy_j_per_byte / each.hop_j_per_byte == pytest.approx(5)


def test_table2_sends_four_fifths_to_the_head_with_independent_bandwidths():
    instance = Scenario(preset="table2", requests=200_000).instance()
    assert instance.requests[:20].sum() / 200_000 == pytest.approx(0.8, abs=0.005)
    assert instance.requests.sum(axis=0) == pytest.approx([50_000] * 4, rel=0.02)
    assert abs(np.corrcoef(instance.size_bytes, instance.bandwidth_bps)[0, 1]) < 0.3
    assert instance.copy_j_per_byte / instance.hop_j_per_byte == pytest.approx(0.625)
    assert set(instance.network.storage_bytes) == {500_000_000}


@pytest.mark.parametrize(
    ("popularity", "shares"),
    [(1, [6 / 11, 3 / 11, 2 / 11]), ("uniform", [1 / 3] * 3), ("head", [1])],
)
def test_popularity_gives_its_shares(popularity, shares):
    instance = Scenario(popularity=popularity, contents=3, requests=100_000).instance()
    assert instance.requests.sum(axis=1) / 100_000 == pytest.approx(shares, abs=0.01)


def test_a_wrong_request_asks_for_another_content_at_the_same_router():
    options = {"contents": 5, "requests": 100_000}
    instance = Scenario(accuracy=0.6, **options).instance(3)
    assert instance.forecast == Scenario(**options).instance(3)
    assert (instance.actual_requests.sum(axis=0) == instance.requests.sum(axis=0)).all()
    assert instance.actual_requests.sum(axis=1) / 100_000 == pytest.approx(
        [0.6, 0.1, 0.1, 0.1, 0.1], abs=0.01
    )


@pytest.mark.parametrize(("topology", "links"), [("original", 15), ("tree", 10), ("mesh", 45)])
def test_the_papers_topologies(topology, links):
    network = Scenario(topology=topology).network
    assert (len(network.nodes), len(network.links), network.router_names) == (
        10,
        links,
        ("7", "8", "9", "10"),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"storge_mb": 1}, 'Did you mean "storage_mb"'),
        ({"mode": "unicats"}, 'Did you mean "unicast"'),
        ({"topology": "orignal"}, 'Did you mean "original"'),
        ({"topology": "Abilene"}, 'Did you mean "topozoo/Abilene"'),
        ({"storage_mb": -1}, "storage_mb must be at least 0"),
        ({"beta": 0}, "beta must be above 0"),
        ({"alpha": float("nan")}, "alpha must be finite"),
        ({"requests": 2.5}, "requests must be a whole number"),
        ({"requests": True}, "requests must be a number"),
        ({"accuracy": 70}, "accuracy must be at most 1"),
        ({"routers": ["7", "7"]}, 'router "7" is listed twice'),
        ({"routers": "7,11"}, 'unknown node "11"'),
        ({"router_count": 11}, "only 10 nodes"),
        ({"mobility": 0.1, "router_count": 1}, "mobility needs a second router"),
        ({"mobility": 0.1, "demand": "a.log"}, "mobility describes drawn demand"),
        ({"link_ms": -1}, "link_ms must be at least 0"),
        ({"service_flows": 1.5}, "service_flows must be a whole number"),
        ({"forecast": "previous"}, "describes a demand file"),
        ({"contents": 10**7}, "contents must be at most 1,000,000"),
        (
            {"topology": "gabriel/500/0", "router_count": 500, "k_paths": 99},
            "Reduce the routers or k_paths",
        ),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Scenario(**options)


def test_an_option_beside_an_instance_is_not_ignored(triangle):
    with pytest.raises(InputError, match="mode would have no effect"):
        Scenario(triangle, mode="multicast")


def test_a_copy_that_never_pays_is_warned_of():
    with pytest.warns(UserWarning, match="1,800 hops.*--alpha"):
        Scenario(epoch_s=3600)


def test_a_user_who_moves_asks_for_the_same_content_at_another_router():
    options = {"contents": 1, "requests": 1, "accuracy": 1}
    instances = [Scenario(mobility=0.3, **options).instance(seed) for seed in range(3000)]
    moves = [
        (each.actual_requests.argmax() - each.requests.argmax()) % 4
        for each in instances
        if each.actual_requests is not None
    ]
    assert np.bincount(moves) / 3000 == pytest.approx([0, 0.1, 0.1, 0.1], abs=0.02)


def test_mobility_changes_neither_the_forecast_nor_which_contents_are_asked_for():
    wrong = Scenario(accuracy=0.6).instance()
    moved = Scenario(accuracy=0.6, mobility=1).instance()
    assert moved.forecast == wrong.forecast
    assert (moved.actual_requests.sum(axis=1) == wrong.actual_requests.sum(axis=1)).all()
    assert moved != wrong
