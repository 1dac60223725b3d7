"""The largest inputs that are accepted. Larger ones are refused before time or memory is spent."""

from cacheenv.support.checks import InputError

NODES = 5_000
LINKS = 200_000
EDGES = 5 * LINKS  # In a topology file, which may list a link several times.
ROUTERS = 1_000
K_PATHS = 100
ORIGIN_HOPS = 1_000
PATHS = 5_000_000  # Routers × nodes × k_paths.
PATH_HOPS = 200_000_000  # Of all candidate paths together.
CONTENTS = 1_000_000
TABLE_ROWS = 2_000_000  # Of a demand table.
DRAWN_REQUESTS = 100_000_000
HORIZON = 1_000  # Upcoming contents in an observation.
EPOCHS = 100_000
WINDOW = 1_000  # Epochs that an agent plans on.
DEMAND_CELLS = 50_000_000  # Contents × routers.
PLACEMENT_CELLS = 500_000_000  # Contents × nodes.
BATCH_BYTES = 4_000_000_000  # The memory of a batch of episodes.

# These keep every product in the kernels within 64-bit integers.
CONTENT_UNITS = 10**15  # A content's bytes, or a flow's bit/s.
CAPACITY_UNITS = 10**18  # A node's bytes or flows, or a link's bit/s.
REQUESTS_PER_ROUTER = 10**9
DELAY_US = 10**15
EXTRA_HOPS = 10**9  # Of a fetch, or of being late.


def require(count: int, limit: int, what: str, advice: str) -> None:
    """Refuse ``count`` of ``what`` above ``limit``, and say what to reduce."""
    if count > limit:
        raise InputError(f"{count:,} {what} are over the limit of {limit:,}. {advice}.")


def require_network(nodes: int, links: int, routers: int, k_paths: int) -> None:
    """Refuse a network whose candidate paths would be too many to hold."""
    require(nodes, NODES, "nodes", "Use a part of the network")
    require(links, LINKS, "links", "Use a part of the network")
    require(routers, ROUTERS, "routers", "Use fewer routers")
    what = "candidate paths (routers × nodes × k_paths)"
    require(routers * nodes * k_paths, PATHS, what, "Reduce the routers or k_paths")


def require_demand(
    contents: int, nodes: int, routers: int, advice: str = "Reduce contents"
) -> None:
    """Refuse demand whose request counts or placement would be too large to hold."""
    require(contents, CONTENTS, "contents", advice)
    require(contents * routers, DEMAND_CELLS, "request counts (contents × routers)", advice)
    require(contents * nodes, PLACEMENT_CELLS, "possible copies (contents × nodes)", advice)


def require_recent_counts(cells: int) -> None:
    """Refuse a window whose epochs are too large to hold one by one, as its observation needs."""
    what = "recent counts (window × contents × routers)"
    require(cells, PLACEMENT_CELLS, what, "Reduce window or contents")
