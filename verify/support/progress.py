"""The bar that a long run shows."""

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, TextColumn


def progress_bar(*columns: ProgressColumn, wanted: bool = True) -> Progress:
    """A bar, `columns` and the task's name, on standard error if that is a terminal."""
    console, name = Console(stderr=True), TextColumn("{task.description}", markup=False)
    shown = wanted and console.is_terminal
    return Progress(BarColumn(), *columns, name, console=console, transient=True, disable=not shown)
