"""`ies-gym init`: write a commented case to start from."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ies_gym.data import InputError

from .common import JsonOption, open_case, print_json, say


def command(
    path: Annotated[Path, typer.Argument(help="The case file to write, or a folder for case.toml.")] = Path(
        "case.toml"
    ),
    source: Annotated[
        str,
        typer.Option(
            "--case",
            help="Start from this built-in case or case file, with a copy of its profiles; or from your "
            "profile table, which is left as it is.",
        ),
    ] = "paper-printed",
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a commented case file, and a profile table to replace with your own."""
    from ies_gym.data import BUILT_IN_CASES, load_case
    from ies_gym.data.files import check_writable, write_text
    from ies_gym.data.save import case_table_text, check_case_path, day_settings
    from ies_gym.data.template import template

    target = check_case_path(path / "case.toml" if path.is_dir() or not path.suffix else path)
    own_table = source not in BUILT_IN_CASES and Path(source).suffix.lower() != ".toml"
    table = Path(source).expanduser() if own_table else target.with_name(f"{target.stem}-profiles.csv")
    written = [target] if own_table else [target, check_writable(table)]
    for file in written:
        if os.path.lexists(file) and not force:
            raise InputError(f"{file} exists already; give another name, or --force to replace it")

    days: dict[str, Any] = {"profiles": _relative(table, target.parent)}
    if own_table:
        # The table is not read: it may need the very settings that the case file is for.
        if not table.is_file():
            open_case(source)  # says what is wrong with the name
        case = load_case("paper-printed")
    else:
        case = open_case(source)
        days |= day_settings(case)
        if source in BUILT_IN_CASES:
            del days["day_weights"]  # they would not fit the table that takes this one's place
        write_text(table, case_table_text(case))
    write_text(target, template(case, days))

    if as_json:
        print_json({"case": str(target), "profiles": str(table), "written": [str(file) for file in written]})
        return
    say(f"Wrote {' and '.join(map(str, written))}.")
    if not own_table:
        say(f"The table holds the days of {case.name}. Put your own in their place, and edit `provenance`.")
    say(f"Set your plant's sizes under [capacities], then run: ies-gym check {shlex.quote(str(target))}")


def _relative(table: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(table.parent.resolve() / table.name, folder.resolve())).as_posix()
    except ValueError:  # another drive
        return table.resolve().as_posix()
