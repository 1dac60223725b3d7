"""The base class of all sources of demand, and the simplest source: given instances."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NoReturn, Self

from cacheenv.engine.batch import EpisodeBatch
from cacheenv.engine.packing import additions_of, pack
from cacheenv.files.atomic import StrPath
from cacheenv.files.instance_file import as_instance
from cacheenv.kernels.starting import InstancePool
from cacheenv.model.additions import Additions
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network, have_same_paths
from cacheenv.scenarios.old_pickles import upgraded
from cacheenv.support.checks import InputError

InstanceSource = Instance | StrPath | Sequence[Instance | StrPath]
SAMPLE_SIZE = 20  # The most instances that the sanity checks look at.


class DemandSource:
    """What supplies a `Scenario` with instances on one network.

    Attributes:
        instances: All the instances, or None for drawn demand and for timelines.
        window: How many past epochs an agent plans on. It is 0 unless the source has timelines.
    """

    network: Network
    instances: Sequence[Instance] | None = None
    window = 0

    @property
    def epochs(self) -> list[tuple[float, float]] | None:
        """The Unix times at which each instance's epoch begins and ends, if they are known."""
        return None

    def instance(self, seed: int) -> Instance:
        """The instance of a seed."""
        assert self.instances is not None
        return self.instances[seed % len(self.instances)]

    def samples(self) -> Iterable[Instance]:
        """Up to `SAMPLE_SIZE` evenly spaced instances, which show what the demand is like."""
        count = len(self.instances or [None])
        return map(self.instance, range(0, count, -(-count // SAMPLE_SIZE)))

    def new_batch(self, envs: int, horizon: int, *extra: InstancePool) -> EpisodeBatch:
        """Allocate the state of a batch of episodes on this source's instances.

        Args:
            envs: How many episodes run side by side.
            horizon: How many upcoming contents an observation shows.
            *extra: Other instances that the state must be large enough for.
        """
        return EpisodeBatch(envs, horizon, self.pool, *extra)

    @cached_property
    def pool(self) -> InstancePool:
        """The instances packed into arrays, from which the kernels start episodes."""
        assert self.instances is not None
        return pack(self.instances, self.additions)

    @cached_property
    def additions(self) -> Additions:
        """The additions that any of the instances uses. By default, those of the first."""
        return self.instance(0).additions

    @property
    def modes(self) -> frozenset[str]:
        """The modes that the instances or timelines have."""
        return frozenset(instance.mode for instance in self.samples())

    def sliced(self, start: int, stop: int | None) -> Self:
        """A copy of this source with only ``instances[start:stop]``."""
        assert self.instances is not None
        part = copy.copy(self)
        part.instances = self.instances[start:stop]
        vars(part).pop("pool", None)
        return part

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(state))


class Given(DemandSource):
    """Instances that the user gives, as values or as files."""

    def __init__(self, source: InstanceSource) -> None:
        sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
        self.instances = FixedList(map(as_instance, sources))
        if not self.instances:
            raise InputError("the list of instances is empty.")
        self.network = self.instances[0].network
        self.additions = additions_of(self.instances)
        for index, instance in enumerate(self.instances):
            if not have_same_paths(instance.network, self.network):
                name = f"instance {index}" if sources[index] is instance else sources[index]
                raise InputError(
                    f"{name}: its nodes, links, routers or k_paths are not those of the first "
                    "instance. One environment plays one network."
                )


class FixedList(list[Instance]):
    """A list that refuses every change."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("a Scenario cannot be changed. Make a new one from a list of your own.")

    append = extend = insert = remove = pop = clear = sort = reverse = _refuse
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse  # type: ignore[assignment]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self),)
