"""Runs the examples of each page in an empty folder, and builds small sites as the manual is built."""

import json
import re
import sys
from pathlib import Path

import pytest
from sphinx.cmd.build import build_main

from docs.make_images import GALLERY, PLANTS
from tests.pages import blocks, run_examples

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md")))
}
QUICKER = {
    "README.md": {"50_000": "0", "episodes=8": "episodes=1"},
    "docs/tutorials/train.md": {"range(5)": "range(1)", "30_000": "100", ', "mpc": "mpc"': ""},
    "docs/tutorials/plant.md": {"365 * 24": "35 * 24", "--day 100": "--day 10", "episodes=14": "episodes=1"},
    "docs/tutorials/simulator.md": {
        "40_000": "100",
        "7 * 7 * 24,": "43 * 24,",
        "7 * 7)": "43)",
        '"2025-02-24"': '"2025-02-18"',
    },
    "docs/tutorials/compare.md": {"range(3)": "range(2)", "60_000": "0", " --policy mpc": ""},
}
"""What the tests replace in a page, so that it takes seconds. `docs/make_images.py` runs it in full."""


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if blocks(page)])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    page = PAGES[name]
    for long, short in QUICKER.get(name, {}).items():
        assert long in page
        page = page.replace(long, short)
    run_examples(page, name)
    for picture in re.findall(rf"\(\.\./images/{Path(name).stem}-(\w+\.png)\)", page):
        assert (tmp_path / picture).is_file()


@pytest.mark.parametrize("name", PAGES)
def test_the_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[name])
    assert [target for target in targets if not ((ROOT / name).parent / target).exists()] == []


def test_the_gallery_shows_every_example_plant():
    assert all(f"plants/{path.name})" in PAGES["docs/gallery.md"] for path in PLANTS.glob("*.toml"))
    assert all(f"gallery-{name}-dispatch.png" in PAGES["docs/gallery.md"] for name in GALLERY)


def build(folder, page):
    """Build a site whose index does not name `page`, and return Sphinx's status."""
    (folder / "docs").mkdir()
    (folder / "docs" / "index.md").write_text("# Index\n")
    (folder / "docs" / "page.md").write_text(page, encoding="utf-8")
    (folder / "outside.md").write_text("# Outside\n")
    return build_main(["-W", "-q", "-c", str(DOCS), str(folder / "docs"), str(folder / "site")])


def test_a_new_page_joins_the_site_with_its_equations_and_its_notebook(tmp_path):
    code = "```python\nx = 1\n```\n\n```text\nquoted\n```\n\n```sh\nls\n```\n"
    text = "$x^2$ costs $5 or $6. See [a file](../outside.md#outside) in [a folder](..)."
    assert build(tmp_path, f"# Page\n\n<!-- notebook -->\n\n{text}\n\n{code}") == 0
    site = tmp_path / "site"
    assert 'href="page.html"' in (site / "index.html").read_text(encoding="utf-8")
    html = (site / "page.html").read_text(encoding="utf-8")
    assert html.count("<math") == 1
    assert not re.search(r'src="http', html)
    assert (site / re.search(r'href="([^"]+outside\.md)"', html)[1]).is_file()
    cells = json.loads((site / "page.ipynb").read_text(encoding="utf-8"))["cells"]
    assert [cell["source"] for cell in cells if cell["cell_type"] == "code"] == [["x = 1"]]


@pytest.mark.parametrize("fault", ["[a](absent.md)", "[a](index.md#absent)", "[a](../absent)", r"$\absent$"])
def test_a_fault_fails_the_build(fault, tmp_path, capsys):
    assert build(tmp_path, f"# Page\n\n{fault}\n") == 1
    assert "absent" in capsys.readouterr().err
