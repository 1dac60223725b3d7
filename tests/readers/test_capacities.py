import pytest

from cacheenv import InputError, Scenario
from conftest import TIMELINES, read_csv, write

BOTH = "node,storage_mb,source,target,capacity_mbps\n"
MAP = TIMELINES / "triangle-map.json"


def amounts(tmp_path, text, **options):
    """The storage of a, b and c, and the capacity of the link between a and c, in MB and Mbps."""
    table = write(tmp_path / "t.csv", text)
    network = Scenario(topology=MAP, routers="a,b", capacities=table, **options).network
    capacity = network.capacity_bps[network.links.tolist().index([0, 2])]
    return [*(network.storage_bytes / 1e6), capacity / 1e6]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (BOTH + "b,1.5,,,\n,,c,a,40\n", [7, 1.5, 7, 40]),
        (BOTH + "b,0,a,c,40\n", [7, 0, 7, 40]),
        ("Site;Storage (GB)\na;0,5\nc;2\n", [500, 7, 2000, 9]),
        ("from,to,capacity\na,c,2.5 Gbps\n", [7, 7, 7, 2500]),
    ],
)
def test_a_table_overrides_the_map_and_the_options(tmp_path, text, expected):
    assert amounts(tmp_path, text, storage_mb=7, link_mbps=9) == expected


def test_a_sample_scales_the_tables_amounts_too(tmp_path):
    lines = (f"c{number},1,a,1\n" for number in range(40))
    table = write(tmp_path / "demand.csv", "content,size_mb,router,requests\n" + "".join(lines))
    text = BOTH + "a,10,a,c,40\nb,20,,,\nc,30,,,\n"
    assert amounts(tmp_path, text, demand=table, sample=0.5) == [5, 10, 15, 20]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOTH + "11,5,,,\n", 'row 2: unknown node "11"'),
        (BOTH + ",5,,,\n", 'row 2: unknown node ""'),
        (BOTH + "1,,,,\n", 'row 2: storage must be a number, not ""'),
        (BOTH + "1,-5,,,\n", "row 2: storage must not be negative"),
        (BOTH + ",,1,10,5\n", 'row 2: the map has no link between "1" and "10"'),
        (BOTH + ",,1,1,5\n", 'row 2: the map has no link between "1" and "1"'),
        (BOTH + ",,1,2,5\n,,2,1,6\n", 'row 3: the capacity of "2" and "1" is given twice'),
        (BOTH, "it has no rows"),
        ("node,capacity\n1,5\n", "it needs a header"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(tmp_path, text, message):
    with pytest.raises(InputError, match=f"t.csv: {message}"):
        Scenario(capacities=write(tmp_path / "t.csv", text))


def test_a_sweep_compares_tables_and_says_how_it_read_them(cli):
    write("small.csv", "node,storage\n7,0\n8,0\n9,0\n10,0\n")
    write("large.csv", "node,storage\n7,5000\n")
    assert "A storage without a unit is in MB" in cli("generate --capacities large.csv").err
    cli("sweep --capacities small.csv,large.csv --agents greedy --runs 1 --jobs 1 --out o")
    small, large = read_csv("o/results.csv")
    assert float(large["gain"]) > float(small["gain"])
