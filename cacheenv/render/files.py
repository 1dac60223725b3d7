"""Pictures as files: a solution as PNG or SVG, and an episode as GIF."""

from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

from cacheenv.files.atomic import replacing
from cacheenv.model.instance import Instance
from cacheenv.model.solution import Solution
from cacheenv.render.drawing import draw_solutions, require_few_panels
from cacheenv.render.frames import frames, last_frame
from cacheenv.render.picture import Picture
from cacheenv.support.checks import InputError
from cacheenv.support.terminal import progress, say

MOST_STEPS = 100  # Of an animation.
_GIF_COLOURS = 96
_STEP_MS = 600  # How long an animation shows a step,
_END_MS = 4000  # and the whole solution.


def check_request(path: Path, panels: int, is_timeline: bool = False) -> None:
    """Refuse a file type or a number of agents that cannot be drawn, before any agent runs."""
    if path.suffix.lower() not in (".png", ".svg", ".gif"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .gif.")
    if is_timeline and path.suffix.lower() == ".gif":
        raise InputError(f"{path}: a timeline's picture must end in .png or .svg.")
    require_few_panels(panels)


def save_figure(path: Path, figure: Figure) -> None:
    """Write a figure atomically, in the format that the suffix names."""
    with replacing(path) as temporary, rc_context({"svg.fonttype": "none"}):
        figure.savefig(temporary, dpi=100)


def save_picture(path: Path, instance: Instance, solutions: Sequence[Solution]) -> None:
    """Draw solutions to one instance side by side, in the format that the suffix names."""
    if path.suffix.lower() != ".gif":
        return save_figure(path, draw_solutions(instance, solutions))
    names = [solution.agent for solution in solutions]
    picture = Picture(instance.network, names, instance.additions)
    full_j = max(solution.cost_j for solution in solutions)
    by_step = zip(*(frames(instance, solution) for solution in solutions), strict=False)
    last_frames = [last_frame(instance, solution) for solution in solutions]
    with replacing(path) as temporary:
        steps = len(instance.forecast.contents)
        if steps > MOST_STEPS:
            say(f"The animation shows the first {MOST_STEPS} of {steps:,} steps, and then the end.")
        images = []
        with progress("Drawing", min(steps, MOST_STEPS) + 2) as advance:
            for panels in chain(islice(by_step, min(steps, MOST_STEPS) + 1), [last_frames]):
                picture.draw(panels, full_j)
                image = Image.fromarray(picture.pixels())
                images.append(image.quantize(_GIF_COLOURS, Image.Quantize.FASTOCTREE))
                advance()
        durations = [_STEP_MS] * (len(images) - 1) + [_END_MS]
        images[0].save(
            temporary, save_all=True, append_images=images[1:], duration=durations, loop=0
        )
