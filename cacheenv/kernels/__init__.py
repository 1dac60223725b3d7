"""Kernels: functions that numba compiles, which see only arrays and check nothing.

Callers check their input first. `state` describes the arrays, and `transition` is one step of an
episode. These words mean the same in every module here:

- *env*: the index of an episode in its batch. A kernel without that argument works on episode 0.
- *router*: an access router, by its index among the routers. A *node* is by its index among all.
- *flow*: one delivery of a content. A *miss* is a flow that the origin server serves.
- *weight*: the hops that a flow is charged. They are those of its path or its miss, plus
  ``late_hops`` if it exceeds a delay limit.
- *capacities*: all that limits flows. These are each link's bandwidth in bit/s and then, if nodes
  have service rates, the number of flows that each node can serve.
- *held*: of a copy, left from the previous epoch, so that it need not be *fetched* from the origin.
- *settling*: routing the actual demand over a placement that was chosen for a forecast.

An array that an instance has no use for, such as ``held`` without fetches, has length 0 along one
axis, so that its type stays the same. ``unsigned(index)`` is the same index, cast for speed.
"""
