"""The single environment starts without compiling, and plays exactly what it plays compiled."""

import os
import pickle

import gymnasium as gym
import numpy as np
import pytest

from cacheenv.kernels.jit import interpreter
from conftest import ID, ROOT, python, variants

SETTINGS = variants.args[1]


@pytest.fixture(autouse=True)
def compiled_here(monkeypatch):
    monkeypatch.setattr(interpreter, "BUDGET_S", 0)


def played(options, episodes=2):
    """All that some episodes return, with its types, for random actions."""
    env = gym.make(ID, **options)
    rng = np.random.default_rng(0)
    for episode in range(episodes):
        yield env.reset(seed=None if episode else 0)[0]
        terminated = False
        while not terminated:
            yield env.unwrapped.action_masks()
            observation, *rest = env.step(rng.random(env.action_space.n) < 0.1 + 0.4 * episode)
            _, terminated, _, info = rest
            yield observation, rest, [type(each) for each in (*rest, *info.values())]


def in_new_process(code, tmp_path, **environment):
    """The ``result`` of some code, which has this module's names."""
    start = "from test_interpreter import *\n"
    end = "\nwith open('result', 'wb') as file: pickle.dump(result, file)"
    paths = [ROOT / "tests", ROOT / "tests" / "kernels", os.environ.get("PYTHONPATH", "")]
    environment["PYTHONPATH"] = os.pathsep.join(map(str, paths))
    python("-W", "error", "-c", start + code + end, cwd=tmp_path, env=os.environ | environment)
    return pickle.loads((tmp_path / "result").read_bytes())


def test_first_episodes_compile_nothing_and_equal_the_compiled_ones(tmp_path):
    code = "interpreter.BUDGET_S = interpreter._MOST_NUMBERS = 1e9\n"
    code += "result = [list(played(options)) for options in SETTINGS]"
    result = in_new_process(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert not list(tmp_path.rglob("*.nbc"))
    for options, interpreted in zip(SETTINGS, result, strict=True):
        np.testing.assert_equal(interpreted, list(played(options)))


def test_compiled_code_takes_over_once_it_is_cached_or_worth_its_wait(tmp_path):
    expected = list(played({}))  # This fills the disk cache.
    code = """if True:
        from cacheenv.envs.single import _advance, advance
        from cacheenv.kernels.starting import begin

        cached = interpreter._is_compiled(advance)
        interpreter._is_compiled = lambda kernel: False
        interpreter.BUDGET_S = 1e9
        steps = played({})
        early = [next(steps) for _ in range(9)]
        gym.make(ID, requests=10**5).reset()
        compiled = [bool(kernel.overloads) for kernel in (advance, begin)]
        interpreter.BUDGET_S = 0
        late = list(steps)
        is_direct = _advance.call in [each.entry_point for each in advance.overloads.values()]
        result = cached, compiled, is_direct, early + late
    """
    cached, compiled, is_direct, steps = in_new_process(code, tmp_path)
    assert cached
    assert compiled == [False, True]  # Only the reset that draws many requests.
    assert is_direct
    np.testing.assert_equal(steps, expected)
