"""Makes a notebook of each page that holds the comment `<!-- notebook -->`, and links to it there."""

import re
from pathlib import Path

import jupytext
from sphinx.application import Sphinx

MARK = "<!-- notebook -->"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def standing_alone(page: str) -> str:
    """The page without what needs the site, and without the output that its cells will give anew."""
    page = re.sub(r"^```text\n.*?^```\n", "", page.replace(MARK, ""), flags=re.S | re.M)
    page = re.sub(r"^!\[.*\n", "", page, flags=re.M)
    page = re.sub(r"\[([^][]+)\]\((?!https?:)[^)]+\)", r"\1", page)
    page = re.sub(r"^```sh$", "```console", page, flags=re.M)  # or Jupytext would make cells of them
    return re.sub(r"\n{3,}", "\n\n", page)


def offer_notebook(app: Sphinx, page: str, source: list[str]) -> None:
    if MARK in source[0]:
        notebook = jupytext.reads(standing_alone(source[0]), fmt="md")
        notebook.metadata = {"kernelspec": KERNEL}
        path = Path(app.outdir, f"{page}.ipynb")
        path.parent.mkdir(parents=True, exist_ok=True)
        jupytext.write(notebook, path)
        link = f'You can also <a href="{path.name}" download>download this page as a notebook</a>.'
        source[0] = source[0].replace(MARK, link)


def setup(app: Sphinx) -> None:
    app.connect("source-read", offer_notebook)
