"""Lower bounds and placements from the Lagrangian relaxation in `cacheenv.kernels.subgradient`.

A *price* is the Lagrange multiplier of a node's storage, a link's bandwidth or a service rate. A
*demand* is one content at one router that requests it.
"""
