"""Writing a figure to a file."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

from ies_gym.data import InputError
from ies_gym.data.files import PathLike, atomic_path, check_writable

_DPI = 110
_MOST_PIXELS, _LONGEST_SIDE = 5e7, 30_000


def check_figure_path(path: PathLike) -> Path:
    """Fail now, before any long work, if a figure could not be written to `path`."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{Path(path)}: a figure is saved as .png, .svg or .pdf")
    return check_writable(path)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically. One of a very large plant gets fewer pixels to the inch."""
    width, height = figure.get_size_inches()
    dpi = min(_DPI, (_MOST_PIXELS / (width * height)) ** 0.5, _LONGEST_SIDE / max(width, height))
    with atomic_path(check_figure_path(path)) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(scratch, dpi=dpi)
    # Matplotlib warns of each letter.
    lacking = "the font lacks letters of some names; choose another by font.family in your matplotlibrc"
    for text in dict.fromkeys(lacking if "Glyph" in str(one.message) else str(one.message) for one in caught):
        warnings.warn(f"{path}: {text}", stacklevel=2)
