import networkx
import pytest

from cacheenv import InputError, Scenario
from cacheenv.readers.networks import topohub_files
from conftest import SAMPLES, SHARED, needs_shared, write

LINKS = {("Wien", "Zürich"): 1500e6, ("Praha", "Wien"): 2.5e6, ("Praha", "Zürich"): 10e9}


def links_of(topology, **options):
    network = Scenario(topology=topology, **options).network
    ends = (tuple(sorted(network.nodes[end] for end in link)) for link in network.links)
    return dict(zip(ends, network.capacity_bps.tolist(), strict=True))


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("map.*")), ids=lambda path: path.suffix)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_every_format_gives_the_same_network(path, encoding, tmp_path):
    text = path.read_text(encoding="utf-8").replace("\n", "\r\n")
    assert links_of(write(tmp_path / "map", text, encoding)) == LINKS


@pytest.mark.parametrize(
    "text",
    [
        "Our links, 2026\n\n From ; TO ; Capacity (Gbps)\nZürich;Wien;1,5\n;;\nWien; Praha "
        ";0,0025\nPraha;Zürich;10\n",
        "src\tdst\tspeed\nZürich\tWien\t1.5 Gbps\nWien\tZürich\t1.5 Gbps\nWien\tPraha\t2.5M\n"
        "Praha\tZürich\t1.25 GB/s\n",
        "link,Site A,Site B,bw_gbps\n1,Zürich,Wien,1.5\n2,Wien,Praha,0.0025\n3,Praha,Zürich,10\n",
        "Zürich,Wien,1000\nZürich,Wien,500\nWien,Praha,2.5\nPraha,Zu\u0308rich,10000\n"
        "Wien,Wien,1\n",
    ],
)
def test_edge_lists_as_people_write_them(text, tmp_path):
    assert links_of(write(tmp_path / "links.csv", text)) == LINKS


def test_an_option_beats_the_file_and_the_file_beats_the_default():
    graph = networkx.MultiGraph([("a", "b", {"capacity_mbps": 5}), ("a", "b"), ("b", "c")])
    graph.add_node("d", storage="1.5 GB")
    assert links_of(graph) == {("a", "b"): 517e6, ("b", "c"): 512e6}
    assert links_of(graph, link_mbps=7) == {("a", "b"): 7e6, ("b", "c"): 7e6}
    assert Scenario(topology=graph).network.storage_bytes.tolist() == [512e6] * 3 + [1.5e9]
    assert Scenario(topology=graph, storage_mb=1).network.storage_bytes.tolist() == [1e6] * 4


def test_routers_are_the_least_linked_nodes_unless_named():
    graph = networkx.Graph([("hub", "a"), ("hub", "Washington, DC"), ("hub", "c"), ("c", "d")])
    graph.add_node("alone")
    assert Scenario(topology=graph, router_count=2).network.router_names == ("Washington, DC", "d")
    assert Scenario(topology=graph, routers="c,Washington, DC").network.router_names == (
        "c",
        "Washington, DC",
    )


def test_nodes_that_share_a_label_stay_distinct(tmp_path):
    text = 'graph [ node [ id 4 label "X" ] node [ id 9 label "X" ] edge [ source 4 target 9 ] ]'
    assert links_of(write(tmp_path / "x.gml", text)) == {("X#4", "X#9"): 512e6}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("left,right\na,b\nb,c\n", "needs a header"),
        ("source,target,capacity\na,b,fast\n", 'row 2: capacity must be a number, not "fast"'),
        ("source;target;capacity\na;b;1.500\n", "row 2: .* two readings"),
        ("source,target,capacity\na,b,1,5\n", "row 2: it has 4 cells"),
        ("graph [ node [ id 0 ]\nedge [ source 0 target 7 ] ]", 'line 2: unknown node "7"'),
        ("graph [ node [ id 0 ]", "cut short"),
        ('<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "entities"),
    ],
)
def test_a_bad_network_names_the_place_and_the_cause(text, message, tmp_path):
    with pytest.raises(InputError, match=f"bad: .*{message}"):
        Scenario(topology=write(tmp_path / "bad", text))


def test_an_oversized_file_is_refused(tmp_path):
    with (tmp_path / "huge.gml").open("wb") as file:
        file.truncate(33_000_000)
    with pytest.raises(InputError, match="over the limit of 32 MB"):
        Scenario(topology=tmp_path / "huge.gml")


def test_every_network_of_topohub_loads():
    sizes = {name: len(Scenario(topology=name).network.nodes) for name in topohub_files()}
    assert (sizes["topozoo/Abilene"], sizes["sndlib/germany50"], sizes["backbone/world"]) == (
        11,
        50,
        3815,
    )


@needs_shared
@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("Abilene.graphml", 11, 14),
        ("Geant2012.graphml", 40, 61),
        ("DeutscheTelekom.graphml", 39, 62),
        ("Rediris.gml", 19, 31),
        ("Carnet.gml", 44, 43),
        ("polska.txt", 12, 18),
        ("germany50.xml", 50, 88),
    ],
)
def test_real_files_have_their_known_sizes(name, nodes, links):
    network = Scenario(topology=SHARED / "data" / "topologies" / name).network
    assert (len(network.nodes), len(network.links)) == (nodes, links)
    assert network.capacity_bps.all()


@pytest.mark.parametrize(
    ("start", "entry"),
    [
        ("source,target\n", "a{0},b{0}\n"),
        ("graph [\n", "node [ id {0} ]\n"),
        ("NODES (\n", "n{0}\n"),
        ("<graphml><graph>", '<node id="{0}"/>'),
    ],
)
def test_a_map_over_the_node_limit_is_refused_before_its_end_is_read(start, entry, tmp_path):
    text = start + "".join(map(entry.format, range(9000))) + '] ] <<, , "broken'
    with pytest.raises(InputError, match="more than the limit of 5,000 nodes"):
        Scenario(topology=write(tmp_path / "huge", text))


def delays_of(topology, **options):
    return Scenario(topology=topology, **{"max_delay_ms": 5} | options).network.delay_us.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "source,target,delay\na,b,2.5\nb,c,40\n",
        "from;to;Latency (µs)\na;b;2500\nb;c;40000\n",
        "source,target,capacity,delay\na,b,5,2.5ms\nb,a,9,1 ms\nb,c,5,0.04 s\n",
        "graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ] edge [ source 0 target 1 delay_ms 2.5 ]"
        "edge [ source 1 target 2 latency 40 ] edge [ source 1 target 2 latency 7 ] ]",
    ],
)
def test_a_maps_own_delays_are_read_and_an_option_beats_them(text, tmp_path):
    path = write(tmp_path / "map", text)
    assert delays_of(path) == [2500, 40_000]
    assert delays_of(path, link_ms=3) == [3000, 3000]
    assert set(Scenario(topology=path, late_hops=3, max_delay_ms=1).network.origin_us) == {318_750}
    assert Scenario(topology=path).network.delay_us is None


def test_an_odd_delay_stops_only_those_who_use_delays(tmp_path):
    path = write(tmp_path / "map", "source,target,delay\na,b,low\n")
    assert Scenario(topology=path).network.nodes == ("a", "b")
    with pytest.raises(InputError, match='map: row 2: delay must be a number, not "low"'):
        delays_of(path)


def test_only_geographic_coordinates_give_delays():
    graph = networkx.path_graph(3)
    for names, first_us in ((("Longitude", "Latitude"), 50_038), (("x", "y"), 1000)):
        for node, point in ((0, (0, 0)), (1, (0, 90))):  # A quarter of the way round: 10,007.5 km.
            graph.nodes[node].clear()
            graph.nodes[node].update(zip(names, point, strict=True))
        assert delays_of(graph) == [first_us, 1000]
    for name in ("sndlib/atlanta", "sndlib/india35", "gabriel/10/0", "original"):
        assert set(delays_of(name)) == {1000}
    assert delays_of("sndlib/germany50")[0] == 308  # Aachen to Köln is 61.6 km.


@needs_shared
@pytest.mark.parametrize("name", ["germany50.xml", "polska.txt"])
def test_sndlibs_files_have_the_delays_of_its_named_maps(name):
    ours = delays_of(SHARED / "data" / "topologies" / name)
    named = delays_of(f"sndlib/{name[:-4]}")
    assert sorted(ours) == pytest.approx(sorted(named), abs=5)


def test_a_nodes_service_rate_is_read_and_an_option_beats_it():
    graph = networkx.path_graph(3)
    graph.nodes[0]["service_flows"] = 0
    graph.nodes[1]["Service rate"] = "12"
    assert Scenario(topology=graph).network.service_flows.tolist() == [0, 12, 10**18]
    assert Scenario(topology=graph, service_flows=4).network.service_flows.tolist() == [4, 4, 4]


def test_a_layout_beside_longitude_and_latitude_gives_no_lengths():
    graph = networkx.path_graph(2)
    graph.nodes[0].update(Longitude=0, Latitude=0, pos=(0, 0.5))
    graph.nodes[1].update(Longitude=0, Latitude=90, pos=(1, 0))
    assert delays_of(graph) == [50_038]


def test_a_service_rate_of_another_meaning_is_only_noted():
    graph = networkx.path_graph(2)
    graph.nodes[0]["service_rate"] = 2.5
    graph.nodes[1]["service_rate"] = "10 Gbps"
    scenario = Scenario(topology=graph)
    assert scenario.network.service_flows is None
    assert "A service_rate that is no whole number is not used." in scenario.notes
    graph.nodes[0]["service_flows"] = 2.5
    with pytest.raises(
        InputError, match=r'node "0": service_flows must be a whole number, not 2\.5'
    ):
        Scenario(topology=graph)
