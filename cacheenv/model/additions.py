"""The additions: optional features beyond the paper's model, each a new cost or capacity.

They are the energy of fetching a copy, a penalty for flows above a delay limit (Section II-C), and
the number of flows that a node can serve (M in constraint (4b)).

Agents know the model by three things: the *cost* of a copy (``copy_j``) and the *weight* of a path
or a miss in hops (``path_weight``, ``miss_weight``), in kernels/costs.py; and the *capacities* that
a flow takes from (``take``), in kernels/routing.py. A new addition that changes only those needs no
change to an agent that places per epoch. It needs:

- A field made by ``added`` (model/frozen.py) in `Network` or `Instance`, so that the hashes of
  existing instances stay as they are; and its name, here.
- Its option, in scenarios/options.py and setup.py.
- Its key, and a new version of the format, in files/instance_file.py.
- Its cost, weight or capacity, in engine/packing.py and those kernels; and the same for the ILP, in
  engine/coefficients.py.
- Its part of each observation, only where a scenario uses it.
- Any new figure, in kernels/settling.py, engine/accounting.py and model/solution.py.
- How it scales to a window of several epochs, in ``window_setting`` (model/timeline.py).
- The same rule for flows that come one by one, in kernels/reactive/caches.py.
- Its independent check, in the verifiers here and in tests/plain_model.py.
"""

from collections.abc import Iterable

# Messages show these strings, and policy files store them.
FETCHES = "fetches"
DELAY_LIMIT = "a delay limit"
SERVICE_RATES = "service rates"
ADDITIONS = (FETCHES, DELAY_LIMIT, SERVICE_RATES)

Additions = frozenset[str]


def in_words(additions: Iterable[str]) -> str:
    """The names of some additions, joined for a message."""
    return " and ".join(name for name in ADDITIONS if name in additions)
