import networkx
import numpy as np
import pytest

from cacheenv import InputError, Scenario
from conftest import ROOT, SAMPLES, write

INPUTS = ROOT / "tests" / "inputs"


def links(path, **options):
    network = Scenario(topology=path, **options).network
    ends = (tuple(sorted(network.nodes[end] for end in link)) for link in network.links)
    return dict(zip(ends, network.capacity_bps // 10**6, strict=True))


@pytest.mark.parametrize("path", sorted([*INPUTS.glob("nx-*"), *INPUTS.glob("rocket*")]), ids=str)
def test_known_sizes(path):
    found = links(path)
    nodes = {name for ends in found for name in ends}
    assert (len(nodes), len(found)) == ((20, 25) if "nx" in path.name else (8, 12))
    assert set(found.values()) == {1000 if "key" in path.name else 512}


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
def test_what_networkx_writes_reads_as_its_graph_does(delimiter, tmp_path):
    graph = networkx.path_graph(["u", "v", "Zürich", "7"])
    for number, (*_, data) in enumerate(graph.edges(data=True)):
        data |= {"weight": 1, "note": "a, {b}", "capacity": np.float64(10 + number)}
    networkx.write_edgelist(graph, tmp_path / "g", delimiter=delimiter)
    assert (
        links(tmp_path / "g")
        == links(graph)
        == {("u", "v"): 10, ("Zürich", "v"): 11, ("7", "Zürich"): 12}
    )


def test_a_grids_tuples_are_nodes(tmp_path):
    networkx.write_edgelist(graph := networkx.grid_2d_graph(2, 3), tmp_path / "g")
    assert links(tmp_path / "g") == links(graph)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("source target capacity_gbps\na  b 1\nb\tc 2\n", {}),
        ("# A map\n# from to bandwidth\na b 1000\n# the other\nb c 2000\n", {}),
        ("a b 1Gbps\nb c 2Gbps\n", {}),
        ("a b 5 1000\nb c 5 2000\n", {"columns": "capacity=4"}),
        ("1000 a b\n2000 b c\n", {"columns": "source=2,target=3,capacity=1"}),
        (
            "Von;Nach;Leitung (Gbps)\na;b;1\nb;c;2\n",
            {"columns": "source=Von,target=Nach,capacity=3"},
        ),
        ("a b {'w': 1000}\nb c {'w': 2000, 'capacity': 1}\n", {"columns": "capacity=w"}),
    ],
)
def test_spellings_of_one_list(text, options, tmp_path):
    assert links(write(tmp_path / "g", text), **options) == {("a", "b"): 1000, ("b", "c"): 2000}


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        (
            "New York,Los Angeles,10\nLos Angeles,San Diego,10\n",
            ["New York", "Los Angeles", "San Diego"],
        ),
        ("a,1 b,2\nb,2 c,3\nc,3 a,1\n", ["a,1", "b,2", "c,3"]),
        ("u v\nv w\n", ["u", "v", "w"]),
        (
            "1 @Graz,+AT + bb\t(1) &1 -> <2> {-9} =r r0\n2 @T (1) -> <1> =x! r0\n-9 =y r1\n",
            ["Graz,+AT1", "2"],
        ),
    ],
)
def test_names_with_spaces_or_commas(text, nodes, tmp_path):
    assert list(Scenario(topology=write(tmp_path / "g", text)).network.nodes) == nodes


def test_rocketfuels_latencies_are_delays_if_named():
    options = {"columns": "delay=3", "max_delay_ms": 9}
    network = Scenario(topology=INPUTS / "rocketfuel-latencies.intra", **options).network
    assert list(network.delay_us[:3]) == [2000, 4000, 6000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("New York Boston {}\n", "line 1: .* is not two nodes"),
        ("a b {}\nb c {'x': open()}\n", "line 2: .* not a dictionary of plain values"),
        ("a b {}\nb c\n", "line 2: .* has no dictionary"),
        ("some words here\nand some more\n", "needs a header"),
    ],
)
def test_a_bad_list_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        links(write(tmp_path / "g", text))


def test_what_sndlib_has_and_is_not_used_is_said(tmp_path):
    native = (SAMPLES / "map.txt").read_text("utf-8").partition("DEMANDS")[0]
    path = write(tmp_path / "g", native + "\nDEMANDS (\n D1 ( a b ) 1 5.0 UNLIMITED\n)\n")
    assert "Its 1 demands are not used" in " ".join(Scenario(topology=path).notes)
    assert "has no capacities" in " ".join(Scenario(topology="sndlib/polska").notes)


@pytest.mark.parametrize(
    "text",
    [
        "# Links from here to there\na b 1Gbps # the old one\n  # closed\nb c 2Gbps #new\n",
        "# A map, by us, of 2026\nsource,target,capacity\na,b,1000\n#a,c,5\nb,c,2000 # new, fast\n",
        "# Ours\n#source,target,capacity\na,b,1000\n# one, two, three, four\nb,c,2000\n",
        "# source|BGP|2026|peer\na|b|1000\nb|c|2000\n",
        "a b {'capacity': 1000}\n # none\nb c {'capacity': 2000, 'note': 'no # comment'}\n",
    ],
)
def test_comments_are_left_out(text, tmp_path):
    assert links(write(tmp_path / "g", text)) == {("a", "b"): 1000, ("b", "c"): 2000}


@pytest.mark.parametrize("name", ["#{}", "Router #{}", "Core router # {}", "Paris#{}", "A b #{}x"])
def test_a_hash_in_a_name_begins_no_comment(name, tmp_path):
    a, b, c = map(name.format, "123")
    path = write(tmp_path / "g", f"# A map\nfrom,to\n{a},{b}\n{b},{c}\n")
    assert list(links(path)) == [(a, b), (b, c)]


@pytest.mark.parametrize("name", ["generated.brite", "two-sections.graph"])
def test_brite_and_repetita_give_capacities_and_delays_in_their_own_units(name):
    network = Scenario(topology=INPUTS / "vendors" / name, max_delay_ms=9).network
    assert (len(network.nodes), network.capacity_bps.sum()) == (6, 30_000 * 10**6)
    assert sorted(network.delay_us // 1000) == [2, 3, 4, 4, 6, 6, 6, 6]


@pytest.mark.parametrize("name", ["as-relations.txt", "as-relations-bare.txt", "generated.inet"])
def test_relations_and_weights_are_no_capacities(name):
    assert list(links(INPUTS / "vendors" / name).values()) == [512] * 8


def test_caidas_second_series_and_brites_unknown_delays_are_read(tmp_path):
    assert list(links(write(tmp_path / "g", "1|2|0|bgp\n2|3|-1|mlp\n"))) == [("1", "2"), ("2", "3")]
    assert list(links(write(tmp_path / "g", "1;2;0\n2;3;-1\n")).values()) == [512, 512]
    assert list(links(write(tmp_path / "g", "1|2|1\n2|3|2\n")).values()) == [1, 2]
    with pytest.raises(InputError, match=r"line 2: .* is not a link"):
        links(write(tmp_path / "g", "1|2|-1\n-|-|-\n"))
    text = (INPUTS / "vendors" / "generated.brite").read_text().replace("\t6.0\t", "\t-1.0\t")
    network = Scenario(topology=write(tmp_path / "g", text), max_delay_ms=9).network
    assert sorted(network.delay_us // 1000) == [1, 1, 1, 1, 2, 3, 4, 4]


@pytest.mark.parametrize("name", ["generated.brite", "generated.inet", "two-sections.graph"])
def test_a_map_that_lacks_a_line_which_it_announces_is_refused(name, tmp_path):
    lines = (INPUTS / "vendors" / name).read_text().splitlines()
    with pytest.raises(InputError, match=r"announces 6 nodes and \d+ links, .* cut short"):
        links(write(tmp_path / "g", "\n".join(lines[:-1])))
