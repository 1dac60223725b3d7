"""Defaults and limits that the commands share with the functions. This loads nothing heavy."""

MOST_RUNS = 1_000_000
MOST_SEED = 2**63  # Larger seeds are those of training, validation and the tasks' tests.
MOST_JOBS = 1024
MOST_STEPS = 10**12  # Of a training run,
MOST_VALIDATION = 10_000  # and its instances for validation.


def default_agents(on_timelines: bool) -> list[str]:
    """The agents that are compared unless others are named."""
    if on_timelines:
        return ["adaptive", "learned", "priced", "tuned", "lru"]
    return ["learned", "rl", "gsac", "greedy", "random", "optimal"]
