"""GraphML and SNDlib's XML. Entities are refused, never expanded."""

import io
from collections import Counter
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from cacheenv.readers.networks.graphs import Edge, Graph, require_size
from cacheenv.readers.networks.sndlib import installed_capacity, note_demands
from cacheenv.support.checks import InputError, shown


def parse_xml(text: str) -> Graph:
    """The graph in GraphML or in SNDlib's XML."""
    tags: Counter[str] = Counter()
    try:
        for _, root in ElementTree.iterparse(io.StringIO(text.lstrip())):  # The root is last.
            root.tag = root.tag.rpartition("}")[2]  # Without its namespace.
            tags[root.tag] += 1
            require_size(tags["node"], tags["edge"] + tags["link"])
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(
            "the XML defines entities, which are not expanded. Remove its DOCTYPE."
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(f"this is not valid XML: {error}.") from None
    if root.tag not in ("graphml", "network"):
        raise InputError(f"this XML is neither GraphML nor SNDlib's: it begins {shown(root.tag)}.")
    return _graphml(root) if root.tag == "graphml" else _sndlib(root)


def _graphml(root: Element) -> Graph:
    if len(graphs := root.findall("graph")) != 1:
        raise InputError(f"GraphML must hold one graph, but this has {len(graphs)}.")
    if root.find(".//hyperedge") is not None:
        raise InputError("it has hyperedges, but a link joins two nodes.")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name") or key.get("id") or "" for key in keys}

    def attributes(element: Element) -> dict[str, str]:
        found = {
            names[key.get("id")]: default
            for key in keys
            if key.get("for", "all") in (element.tag, "all")
            and (default := key.findtext("default"))
        }
        if label := element.findtext("data//NodeLabel"):  # As the yEd editor writes it.
            found["label"] = label
        for data in element.findall("data"):
            if (data.text or "").strip():
                found[names.get(data.get("key"), data.get("key", ""))] = data.text or ""
        return found

    graph = Graph([(_required(node, "id"), attributes(node)) for node in root.iter("node")])
    default = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    for number, edge in enumerate(root.iter("edge"), 1):
        source = _required(edge, "source")
        target = _required(edge, "target")
        directed = edge.get("directed", default) == "true"
        graph.edges.append(Edge(f"edge {number}", source, target, attributes(edge), directed))
    return graph


def _sndlib(root: Element) -> Graph:
    declared = root.find("networkStructure/nodes[@coordinatesType='geographical']")
    graph = Graph(geographic=declared is not None)
    for node in root.iterfind("networkStructure/nodes/node"):
        graph.nodes.append(
            (_required(node, "id"), {axis: node.findtext(f"coordinates/{axis}") for axis in "xy"})
        )
    for link in root.iterfind("networkStructure/links/link"):
        source, target = (link.findtext(end, "").strip() for end in ("source", "target"))
        capacity = installed_capacity(link.findtext("preInstalledModule/capacity", "0"))
        location = f"link {shown(link.get('id', ''))}"
        graph.edges.append(Edge(location, source, target, capacity, directed=True))
    note_demands(graph, len(root.findall("demands/demand")))
    return graph


def _required(element: Element, attribute: str) -> str:
    """The value of an XML attribute that the element must have."""
    if (value := element.get(attribute)) is None:
        raise InputError(f"a {element.tag} has no {attribute}.")
    return value
