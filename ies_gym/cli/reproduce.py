"""`ies-gym reproduce`: the paper's tables and figures."""

from pathlib import Path
from typing import Annotated

import typer

from ies_gym.data.kind import nine_devices

from .common import CaseOption, JsonOption, SeedOption


def command(
    source: CaseOption = "paper",
    out: Annotated[Path, typer.Option(help="The folder for the figures.")] = Path("figures"),
    figures: Annotated[bool, typer.Option(help="Draw the figures, which takes a GA-PSO run.")] = True,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Compute the paper's Tables 2, 4, 5 and 6 beside its own figures, and draw its Figures 1 to 8."""
    nine_devices().reproduce(source, out, figures, seed, as_json)
