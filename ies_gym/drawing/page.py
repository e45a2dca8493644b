"""Self-contained HTML pages. Each report's template extends `page.html.jinja`."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

from ies_gym.data.files import PathLike, write_text


def write_page(path: PathLike, template: Path, **values: Any) -> None:
    """Fill a template, with all text escaped, and write it atomically."""
    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    write_text(path, pages.get_template(template.name).render(**values))


def inline_image(figure: Figure) -> str:
    """A figure as the source of an `img`. Its text stays text, so the browser finds a font for any script."""
    with mpl.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
