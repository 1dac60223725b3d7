"""The training recipes by name, with their default number of steps."""

RECIPES = {
    "value": 400_000,
    "rl": 2_000_000,
    "candidates-ppo": 40_000,
    "candidates-dqn": 200_000,
    "maskable-ppo": 500_000,
    "ppo": 500_000,
}
RELEASE_1_0_STEPS = {"candidates-ppo": 300_000}  # The default then, where it has changed since.
