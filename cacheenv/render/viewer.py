"""The environment's render modes."""

from itertools import islice
from typing import Any

from cacheenv.engine.accounting import settle
from cacheenv.engine.episode import Episode
from cacheenv.model.additions import Additions
from cacheenv.model.instance import Instance
from cacheenv.model.solution import Solution
from cacheenv.render.frames import frames, last_frame
from cacheenv.render.text import as_text


class Viewer:
    """Shows an episode as ``ansi`` text, as an ``rgb_array``, or in a window for a ``human``."""

    def __init__(self, mode: str, fps: float, additions: Additions) -> None:
        self.mode = mode
        self.fps = fps
        self.additions = additions
        self._picture: Any = None
        self._window: Any = None

    def show(self, episode: Episode, settled: tuple[Instance, Solution] | None) -> Any:
        """Render the last step taken, or the whole solution once the episode has ended.

        Args:
            episode: The episode so far.
            settled: After the last step, the instance with its actual demand, and the solution
                evaluated on it. None before that.

        Returns:
            Text in the mode ``ansi``, an image in ``rgb_array``, and None in ``human``.
        """
        if settled:
            frame = last_frame(*settled)
        else:
            frame = next(
                islice(frames(episode.instance, episode.solution()), episode.steps_done, None)
            )
        if self.mode == "ansi":
            return as_text(episode.network, frame)
        from cacheenv.render.picture import Picture

        if self._picture is None:
            self._picture = Picture(episode.network, [""], self.additions)
        self._picture.network = episode.network  # Its capacities may be this episode's own.
        self._picture.draw([frame], settle(episode.instance, {}).cost_j)
        if self.mode == "rgb_array":
            return self._picture.pixels()
        if not self._show_in_window():
            print(as_text(episode.network, frame))
        return None

    def _show_in_window(self) -> bool:
        """Show the picture in a window, and return whether that was possible."""
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure("cacheenv", figsize=self._picture.figure.get_size_inches())
        if self._window.canvas.required_interactive_framework is None:
            return False
        self._window.clear()
        axes = self._window.add_axes((0, 0, 1, 1))
        axes.imshow(self._picture.pixels())
        axes.set_axis_off()
        pyplot.pause(1 / self.fps)
        return True

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
