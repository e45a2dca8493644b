"""Remake the pictures of the tutorials and the gallery.

    python -m docs.make_images [wiring] [gallery] [train] [plant] [compare]

A tutorial runs in full, which takes minutes, and prints the output that its page quotes.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

from PIL import Image

from ies_gym.data import load_case
from ies_gym.drawing.wiring import wiring_figure
from tests.pages import run_examples

DOCS = Path(__file__).resolve().parent
PLANTS = DOCS.parent / "examples" / "plants"
TUTORIALS = ("train", "plant", "compare")
GALLERY = {
    "ice": 200,
    "fleet": 100,
    "island": 200,
    "flexible-load": 200,
    "two-sites": 150,
    "extraction-turbine": 20,
    "engine": 100,
    "shop": 1,
    "building": 20,
    "paper": 200,
    "hydrogen": 100,
}
"""The day that is shown of each example plant."""


def keep(picture: str | Path, name: str) -> None:
    """Charts have few colours, so a palette makes them a third of the size."""
    with Image.open(picture) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(DOCS / "images" / f"{name}.png", optimize=True)


def wiring() -> None:
    for case, name, width in (("paper", "plant", 0.75), ("district", "district", 0.95)):
        figure = wiring_figure(load_case(case))
        figure.set_figwidth(width * figure.get_figwidth())  # so that its text can be read in a page's column
        figure.savefig("wiring.png", dpi=120)
        keep("wiring.png", name)


def gallery() -> None:
    for name, day in GALLERY.items():
        case = PLANTS / f"{name}.toml"
        wiring_figure(load_case(case)).savefig("wiring.png", dpi=100)
        run_examples(f"```sh\nies-gym solve --case '{case}' --day {day} --plot dispatch.png\n```", name)
        for kind in ("wiring", "dispatch"):
            keep(f"{kind}.png", f"gallery-{name}-{kind}")


def tutorial(name: str) -> None:
    run_examples((DOCS / "tutorials" / f"{name}.md").read_text(encoding="utf-8"), name)
    for picture in Path().glob("*.png"):
        keep(picture, f"{name}-{picture.stem}")


if __name__ == "__main__":
    drawings = {"wiring": wiring, "gallery": gallery}
    for name in sys.argv[1:] or (*drawings, *TUTORIALS):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            drawings[name]() if name in drawings else tutorial(name)
