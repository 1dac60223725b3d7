"""The arguments that the single and the batch environment have in common."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiBinary

from cacheenv import limits
from cacheenv.checks import InputError, InputTypeError, known_keys, shown, whole
from cacheenv.files.instance_file import as_instance
from cacheenv.instance import Instance
from cacheenv.kernels.observation import observation_parts
from cacheenv.network import Network
from cacheenv.options import OPTIONS
from cacheenv.scenario import Scenario


def chosen_scenario(scenario: Scenario | None, options: Mapping[str, Any], *own: str) -> Scenario:
    """The scenario that was given, or that the options make. ``own`` are the other arguments."""
    known_keys(
        options, [*OPTIONS, "instance", "scenario", "horizon", "render_mode", *own], "option"
    )
    if scenario is None:
        scenario = Scenario(**options)
    elif not isinstance(scenario, Scenario):
        raise InputTypeError(f"scenario must be a Scenario, not {shown(scenario)}.")
    elif options:
        raise InputError(f"give either scenario or {next(iter(options))}, not both.")
    return scenario


def checked_horizon(horizon: Any) -> int:
    """How many of the next contents an observation shows."""
    return whole(horizon, "horizon", most=limits.HORIZON)


def spaces(network: Network, horizon: int) -> tuple[Box, MultiBinary, dict[str, slice]]:
    """One environment's observation space, its action space, and the observation's parts."""
    parts = observation_parts(len(network.nodes), len(network.links), len(network.routers), horizon)
    return Box(0, 1, (parts["setting"].stop,), np.float32), MultiBinary(len(network.nodes)), parts


def requested_instance(
    options: Mapping[str, Any] | None, network: Network, others: Sequence[str] = ()
) -> Instance | None:
    """The instance in ``reset``'s options, if there is one. It must be on ``network``."""
    if options is None:
        return None
    if not isinstance(options, Mapping):
        raise InputTypeError(f"options must be a dict, not {shown(options)}.")
    known_keys(options, ["instance", *others], "reset option")
    if options.get("instance") is None:
        return None
    instance = as_instance(options["instance"])
    if instance.network._layout != network._layout:
        raise InputError(
            "the instance is on another network: its nodes, links or routers are not the "
            "environment's. Make an environment for it with instance=..."
        )
    return instance


def as_bits(action: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A fresh boolean array of an action, whose entries must all be 0 or 1."""
    try:
        given = np.asarray(action)
    except ValueError:
        raise InputError(f"the action must have the shape {shape}, but it is ragged.") from None
    if given.shape != shape:
        raise InputError(
            f"the action must have the shape {shape}, one bit per node, not {given.shape}."
        )
    kind = given.dtype.kind
    if kind not in "biuf":
        raise InputTypeError(f"the action must hold 0s and 1s, not {shown(action)}.")
    bits = given.astype(bool, order="C")
    if kind != "b":
        # Comparing bytes is several times quicker than comparing arrays.
        same = bits.tobytes() == given.tobytes() if given.itemsize == 1 else (bits == given).all()
        if not same:
            raise InputError(f"the action must hold only 0s and 1s, not {given[bits != given][0]}.")
    return bits
