"""Agents for cacheenv: the paper's heuristics, a planner, learned policies, and the ILP oracle."""

from cacheenv_agents.base import Agent
from cacheenv_agents.registry import agent_names, make_agent
from cacheenv_agents.solving import lower_bound, plan_next, record_events, solve

__all__ = [
    "Agent",
    "agent_names",
    "lower_bound",
    "make_agent",
    "plan_next",
    "record_events",
    "solve",
]
