"""Demand from a user's file: a table is one instance, and a log is one for each epoch."""

from cacheenv.files.patterns import demand_name
from cacheenv.model.network import Network
from cacheenv.readers.demand import read_demand
from cacheenv.readers.demand.roles import ROLES
from cacheenv.readers.demand.tally import KnownNodes, ReadOptions, Tally
from cacheenv.readers.quantities import TIME_UNITS
from cacheenv.scenarios.epochs import Epochs
from cacheenv.scenarios.log_end import log_end_of, warn_if_unfinished
from cacheenv.scenarios.log_timeline import timeline_of
from cacheenv.scenarios.options import LINK_ROLES
from cacheenv.scenarios.setup import Setup
from cacheenv.scenarios.source import DemandSource
from cacheenv.scenarios.timelines import GivenTimeline
from cacheenv.support.checks import MEGA, InputError, known_keys, located, number


class Table(DemandSource):
    """The one instance of a demand table, which gives request counts without times."""

    def __init__(self, tally: Tally, network: Network, setup: Setup) -> None:
        if setup.settings["forecast"] == "previous":
            raise InputError("forecast previous needs a log, since a table has only one epoch.")
        if "log_end" in setup.options:
            raise InputError("log_end needs a log, and this is a table.")
        self.network = network
        self.instances = Epochs(tally, network, setup)


class LogEpochs(DemandSource):
    """An instance for each epoch of an access log. No copy carries over to the next."""

    instances: Epochs

    def __init__(self, tally: Tally, network: Network, setup: Setup) -> None:
        copies = "empty caches" if setup.settings.get("fetch_hops") else "copies that come for free"
        setup.notes.append(
            f"Each epoch stands alone, with {copies}. --timeline plays them in order, pays for "
            "what is fetched, and knows only the past."
        )
        self.network = network
        self.instances = Epochs(tally, network, setup)
        end = log_end_of(tally, setup)
        if self.instances.last_number == end.epoch:
            warn_if_unfinished(end, setup)

    @property
    def epochs(self) -> list[tuple[float, float]]:
        return self.instances.spans()


Log = LogEpochs  # Its name in pickles of release 1.1.


def from_file(setup: Setup) -> DemandSource:
    """Read the option ``demand``. If it names the requests' nodes, they may become the routers."""
    options = setup.options
    network = setup.network()
    routers = network.routers.tolist()
    chosen = "routers" in options or "router_count" in options
    places = KnownNodes({name: node for node, name in enumerate(network.nodes)}, routers, chosen)
    epoch_s = number(setup.settings["epoch_s"], "with a demand file, epoch_s", least=1e-3)
    columns = {k: v for k, v in options.get("columns", {}).items() if k not in LINK_ROLES}
    known_keys(columns, [*ROLES, *LINK_ROLES], "role in columns")
    per_second = TIME_UNITS.get(options.get("time_unit", ""))
    share = options.get("sample", 1)
    size = round(options["size_mb"] * MEGA) if "size_mb" in options else None
    reading = ReadOptions(columns, places, epoch_s, "timeline" in options, per_second, share, size)
    tally = read_demand(options["demand"], reading)
    named = tally.nodes()
    topology_has_routers = setup.topology.routers and {*named} <= {*routers}
    if tally.names_routers and not chosen and not topology_has_routers:
        network = setup.network(routers=[network.nodes[node] for node in named])
        setup.notes.append("The routers are the nodes that the demand names.")
    setup.notes += tally.notes
    if "mode" not in options:
        setup.notes.append(
            "The mode is multicast: a router's requests for a content share one flow."
        )
    with located(demand_name(options["demand"])):
        if "timeline" in options:
            return GivenTimeline(timeline_of(tally, network, setup))
        if tally.is_log:
            return LogEpochs(tally, network, setup)
        return Table(tally, network, setup)
