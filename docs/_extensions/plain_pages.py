"""Lets the pages be plain Markdown, written to be read in the repository."""

from pathlib import Path

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx import addnodes
from sphinx.application import Sphinx


def list_other_pages(app: Sphinx, page: str, source: list[str]) -> None:
    """Put each page that the index does not name at the end of the navigation."""
    if page == app.config.root_doc:
        named = {page, *source[0].splitlines()}
        if others := sorted(one for one in app.env.found_docs - named if not one.startswith("api/")):
            source[0] += "\n".join(["", "```{toctree}", ":caption: More", ":maxdepth: 1", *others, "```"])


def link_to_the_repository(app: Sphinx, tree: nodes.document) -> None:
    """Outside docs/, a linked file is copied to the site, and a linked folder is only named."""
    for link in list(tree.findall(addnodes.pending_xref)):
        if link["reftype"] != "myst":
            continue
        written = link["reftarget"].partition("#")[0]
        target = (Path(app.env.doc2path(app.env.docname)).parent / written).resolve()
        if link["refdomain"] == "doc":  # a Markdown file, named without its suffix
            target = target.with_name(target.name + ".md")
        if target.is_relative_to(app.srcdir) or not target.exists():
            continue
        if target.is_dir():
            link.replace_self(link.children)
        else:
            path = f"/../{target.relative_to(app.srcdir.parent).as_posix()}"
            link.replace_self(addnodes.download_reference("", "", *link.children, reftarget=path))


def link_pictures(app: Sphinx, tree: nodes.document) -> None:
    """Sphinx links a picture that has a width to its file, where small labels can be read."""
    for picture in tree.findall(nodes.image):
        picture["width"] = "100%"


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("doctree-read", link_pictures)
    app.connect("source-read", list_other_pages)
    app.connect("doctree-read", link_to_the_repository, priority=100)  # before downloads are collected
