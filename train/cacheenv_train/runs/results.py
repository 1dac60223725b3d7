"""`Results`: what `compare` and `score` return, as text, HTML, rows or a plot."""

import io
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console

from cacheenv.files.atomic import StrPath
from cacheenv.support.terminal import UNWRAPPED
from cacheenv_train.runs.csv_files import write_csv
from cacheenv_train.runs.tables import Block, Panel, as_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """The outcome of `compare` or `score`.

    Printed, it is the command's tables. A notebook shows them as HTML.

    Attributes:
        rows: A dict for each row of the command's CSV, so for each instance and agent. Energies are
            in joules, ``gap`` is a fraction, and None marks a figure that does not apply. Where an
            agent failed, ``error`` says why. docs/formats.md lists the keys.

    Example:
        >>> from cacheenv_train import compare
        >>> results = compare(["greedy", "none"], episodes=2, bound=False, jobs=1)
        >>> [(row["agent"], round(row["energy_j"])) for row in results.rows]
        [('greedy', 617), ('none', 1794), ('greedy', 595), ('none', 1686)]
    """

    def __init__(
        self,
        rows: list[dict[str, Any]],
        columns: Sequence[str],
        blocks: Sequence[Block],
        panels: Sequence[Panel],
    ) -> None:
        self.rows = rows
        self._columns = list(columns)
        self._blocks = blocks
        self._panels = panels

    def to_csv(self, path: StrPath) -> None:
        """Write the rows as the command's ``--csv`` does.

        Args:
            path: The file, which is replaced atomically.
        """
        write_csv(path, self.rows, self._columns)

    def to_pandas(self) -> Any:
        """The rows as a ``pandas.DataFrame``. cacheenv itself does not install pandas."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas() needs pandas. Run: pip install pandas") from None
        return pandas.DataFrame(self.rows, columns=self._columns)

    def plot(self) -> "Figure":
        """The tables' means as bars, with their 95% confidence intervals.

        Returns:
            A Matplotlib figure, which a notebook shows and ``savefig`` writes.
        """
        from cacheenv_train.runs.bars import bar_chart

        return bar_chart(self._panels)

    def __rich_console__(self, *_: Any) -> Iterator[Block]:
        for number, block in enumerate(self._blocks):
            if number:
                yield ""
            yield block

    def __repr__(self) -> str:
        text = io.StringIO()
        plain = {"markup": False, "emoji": False, "highlight": False, "color_system": None}
        Console(file=text, width=UNWRAPPED, force_jupyter=False, **plain).print(self)  # type: ignore[arg-type]
        return text.getvalue().rstrip("\n")

    def _repr_html_(self) -> str:
        return "\n".join(map(as_html, self._blocks))
