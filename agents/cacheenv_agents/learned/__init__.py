"""Trained policies: the agents that ship (`pretrained`), policy files (`policy`), and the models.

There are five kinds of model. Each has a forward pass of its own, which plays with NumPy alone:

- `value`: a graph network that reads the state that a candidate placement would leave, and
  estimates the cost of the later contents. It fits any network. ``learned`` plays instances by it.
- `forecast`: a perceptron that reads one content's past requests at one router, and predicts its
  flows. It fits any network. ``learned`` plays timelines by it.
- `graph`: a network that is shared by all nodes, and gives the logits of picking each, or of stop.
  It fits any network. ``rl`` plays by it.
- `scorer`: a perceptron that reads one candidate placement's features, and gives its logit in a
  PPO policy. It fits any network.
- `mlp`: Stable-Baselines3's own perceptron, which reads the whole observation, and gives the
  outputs for all actions at once. It fits only the network that it was trained on.

A *price* in this package is a Lagrange multiplier of a storage, link or service constraint, as
`cacheenv_agents.lagrangian` finds it. A *candidate* is one of a few cheap placements of the current
content, among which a policy chooses.
"""
