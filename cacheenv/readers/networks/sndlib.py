"""SNDlib's native format."""

import re

from cacheenv.readers.networks.graphs import Edge, Graph, could_be_degrees, require_size
from cacheenv.support.checks import InputError, shown


def parse_sndlib(text: str) -> Graph:
    """The graph in the NODES and LINKS sections of SNDlib's native format.

    A node is ``name ( x y )``, or only its name. A link is ``name ( source target ) capacity ...``.
    """
    graph = Graph()
    section = None
    closed = set()
    demands = 0
    for number, line in enumerate(text.splitlines(), 1):
        require_size(len(graph.nodes), len(graph.edges))
        words = re.findall(r"[()]|[^\s()]+", line.partition("#")[0])
        if section is None and words in (["NODES", "("], ["LINKS", "("], ["DEMANDS", "("]):
            section = words[0]
        elif words == [")"]:
            closed.add(section)
            section = None
        elif section is None or not words:
            continue
        elif section == "DEMANDS":
            demands += 1
        elif section == "NODES" and (len(words) == 1 or words[1::3] == ["(", ")"]):
            graph.nodes.append((words[0], dict(zip("xy", words[2:4], strict=False))))
        elif section == "LINKS" and words[1:5:3] == ["(", ")"]:
            _, _, source, target, _, *amounts = words
            attributes = installed_capacity(amounts[0] if amounts else "0")
            graph.edges.append(Edge(f"line {number}", source, target, attributes, directed=True))
        else:
            raise InputError(f"line {number}: {shown(line.strip())} is not an entry of {section}.")
    for needed in ("NODES", "LINKS"):
        if needed not in closed:
            raise InputError(
                f"the {needed} section is missing or has no end. Is the file cut short?"
            )
    graph.geographic = could_be_degrees(graph)
    note_demands(graph, demands)
    return graph


def note_demands(graph: Graph, count: int) -> None:
    """Add a note that an SNDlib file's ``count`` demands are left out, and why."""
    if count:
        graph.notes.append(
            f"Its {count:,} demands are not used: they are traffic between nodes, and name no "
            "contents. Give requests as demand."
        )


def installed_capacity(text: str) -> dict[str, str]:
    """A link's attributes, from its pre-installed capacity. SNDlib writes 0 if it has none."""
    return {"capacity": text} if text.strip().strip("0.") else {}
