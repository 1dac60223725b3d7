"""What all agents share that react to each request."""

import numpy as np

from cacheenv import Schedule, Timeline
from cacheenv.engine import EventSink
from cacheenv_agents.dispatch import WholeTimeline


class Reactive(WholeTimeline):
    """An agent that acts within an epoch, knowing the requests up to the one in hand."""

    def react(
        self, timeline: Timeline, rng: np.random.Generator, sink: EventSink | None
    ) -> Schedule:
        """Play a timeline, and give every event to ``sink`` if there is one."""
        raise NotImplementedError

    def plan_timeline(self, timeline: Timeline, rng: np.random.Generator) -> Schedule:
        return self.react(timeline, rng, None)
