"""The commands that look at networks and demand."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import typer

from cacheenv import Instance, Timeline
from cacheenv.model.network import NO_LIMIT, is_late
from cacheenv.support.checks import MEGA, US_PER_MS, printable
from cacheenv_train.cli.options import InstanceFile, scenario_options

_MOST_NAMES = 100


@scenario_options
def inspect(options: dict[str, Any], instance: InstanceFile = None) -> None:
    """Show what was understood of a network and its demand."""
    import networkx

    from cacheenv import Scenario
    from cacheenv.scenarios.scenario import problem_of
    from cacheenv_train.runs.cases import epoch_label

    scenario = Scenario(instance, **options)
    network = scenario.network
    problem = problem_of(scenario, 0)
    first = problem.setting if isinstance(problem, Timeline) else problem
    graph = networkx.empty_graph(len(network.nodes))
    graph.add_edges_from(network.links.tolist())
    if isinstance(problem, Timeline):
        contents = len(np.unique(problem.content))
        requests = np.bincount(problem.router, minlength=len(network.routers))
        epoch_count = problem.epochs
    else:
        names = set[str]()
        requests = np.zeros(len(network.routers), np.int64)
        instances = scenario.instances or [first]
        for each in instances:
            names.update(each.forecast.contents)
            requests += each.served_requests.sum(axis=0)
        contents = len(names)
        epoch_count = len(instances)
    drawn = " at seed 0" if scenario.instances is None and not scenario.epochs else ""
    others = [node for node in network.nodes if node not in network.router_names]
    if len(others) > _MOST_NAMES:
        others = [*others[:_MOST_NAMES], "..."]
    per_router = zip(network.router_names, requests.tolist(), strict=True)
    copy_hops = first.copy_j_per_byte / first.hop_j_per_byte
    facts = {
        "Nodes": f"{len(network.nodes)}, storing {_span(network.storage_bytes / MEGA)} MB each",
        "Links": f"{len(network.links)}, of {_span(network.capacity_bps / MEGA)} Mbps",
        "Components": networkx.number_connected_components(graph),
        "Routers": f"{len(network.routers)}: {', '.join(network.router_names)}",
        "Other nodes": ", ".join(others) or "none",
        "Contents": f"{contents:,} requested{drawn}",
        "Requests": f"{requests.sum():,}, in {first.mode}",
        "Per router": "; ".join(f"{count:,} at {name}" for name, count in per_router),
        "Epochs": f"{epoch_count:,} of {first.epoch_s:g} s",
        "A copy costs": f"{copy_hops:,.4g} hops, and a miss {_span(network.origin_hops)}",
    }
    facts |= dict(_additions(first))
    if epochs := scenario.epochs:
        facts["Epochs"] = (
            f"{facts['Epochs']}, from {epoch_label(epochs[0])} to {epoch_label(epochs[-1])}"
        )
    if isinstance(problem, Timeline):
        idle = np.count_nonzero(np.diff(problem.first_request[problem.history :]) == 0)
        facts["Timeline"] = (
            f"a history of {problem.history:,} before those, a window of {problem.window:,}, and "
            f"{idle:,} empty epochs"
        )
    if mobility := options.get("mobility"):
        facts["Mobility"] = f"{100 * mobility:g}% of the requests arrive at another router"
    for name, value in facts.items():
        print(printable(f"{name:<13} {value}"))
    for note in scenario.notes:
        print(printable(f"- {note}"))


def _additions(instance: Instance) -> Iterator[tuple[str, str]]:
    """A heading and a line for each extension in use: fetches, delays and service rates."""
    network = instance.network
    if instance.fetch_hops or instance.held is not None:
        held = 0 if instance.held is None else instance.held.sum()
        yield "A fetch costs", f"{instance.fetch_hops:,.6g} hops, and {held:,} copies are held"
    if network.delay_us is not None or instance.max_delay_us is not None:
        links, misses = (
            _span(delays / US_PER_MS) for delays in (network.link_delays_us, network.miss_delays_us)
        )
        yield "Delays", f"{links} ms on a link, and {misses} ms for a miss"
    if instance.max_delay_us is not None:
        late = is_late(network.miss_delays_us, instance.max_delay_us).sum()
        limit = (
            f"{instance.max_delay_us / US_PER_MS:,.10g} ms, then {instance.late_hops:g} hops more"
        )
        yield "Delay limit", f"{limit}. A miss is late at {late} of the routers"
    if network.service_flows is not None:
        rates = network.service_flows[network.service_flows < NO_LIMIT]
        yield "Service", f"{_span(rates)} flows, at {len(rates)} of {len(network.nodes)} nodes"


def topologies(
    search: Annotated[
        str, typer.Argument(metavar="[TEXT]", help="List only the names with this in them.")
    ] = "",
) -> None:
    """List the networks that --topology takes by name."""
    from cacheenv.model.presets import PAPER_TOPOLOGIES, paper_topology
    from cacheenv.readers.networks import topohub_files

    files = topohub_files()
    names = [name for name in (*PAPER_TOPOLOGIES, *files) if search.casefold() in name.casefold()]
    if not names:
        print(f'No name has "{search}" in it.')
        return
    print(f"{'name':<36}{'nodes':>6}{'links':>7}")
    for name in names:
        if name in files:
            parts = json.loads(files[name].read_bytes())
            nodes = parts["nodes"]
            links = parts["edges"]
        else:
            nodes = paper_topology(name).nodes
            links = paper_topology(name).links
        print(f"{name:<36}{len(nodes):>6}{len(links):>7}")


def _span(values: Any) -> str:
    """The range of some numbers as text: ``2 to 5``, or one number if all are equal."""
    least = f"{min(values, default=0):,.10g}"
    most = f"{max(values, default=0):,.10g}"
    return least if least == most else f"{least} to {most}"
