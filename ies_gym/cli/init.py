"""`ies-gym init`: write a commented case to start from."""

import os
import re
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ies_gym.data import BUILT_IN_CASES, Case, InputError
from ies_gym.data.kind import nine_devices

from .common import JsonOption, open_case, print_json, say, tell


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
    fit: Annotated[
        bool,
        typer.Option(
            "--fit",
            help="Size the plant, grid limit and planning bounds to the loads. A case is then the base, "
            "and its profiles are not copied.",
        ),
    ] = False,
    currency: Annotated[
        str | None, typer.Option(help="With --fit: the case's money, such as EUR; by default, the prices'.")
    ] = None,
    exchange_rate: Annotated[
        float | None, typer.Option(help="With --fit: CNY per unit of it; by default, a round figure.")
    ] = None,
    hub: Annotated[
        bool,
        typer.Option(
            "--hub",
            help="Write the plant as a hub, to which you can add any part, and a copy of its profiles.",
        ),
    ] = False,
) -> None:
    """Write a commented case file: with a plant that fits your table, or with an example table."""
    from ies_gym.data import load_case
    from ies_gym.data.files import check_outputs, write_text
    from ies_gym.data.load import is_table
    from ies_gym.data.save import check_case_path, day_settings
    from ies_gym.data.starter import line

    if not fit and (currency, exchange_rate) != (None, None):
        raise InputError("--currency and --exchange-rate need --fit; without it, set them in the case file")
    target = check_case_path(path / "case.toml" if path.is_dir() or not path.suffix else path)
    own_table, copies = is_table(source), hub or not (is_table(source) or fit)
    table = target.with_name(f"{target.stem}-profiles.csv") if copies else Path(source).expanduser()
    written = [target, table] if copies else [target]
    for file in written:
        if os.path.lexists(file) and not force:
            raise InputError(f"{file} exists already; give another name, or --force to replace it")
    if own_table and not Path(source).expanduser().is_file():
        open_case(source)  # says what is wrong with the name

    days: dict[str, Any] = {"profiles" if own_table or copies else "base": _relative(table, target.parent)}
    columns: dict[str, Any] = {}
    if fit:
        case, columns = _fitted(source, currency, exchange_rate)
        days = {"base": source} if source in BUILT_IN_CASES and not copies else days
    elif copies:
        case = open_case(source)
    else:
        # The table is not read: it may need the very settings that the case file is for.
        case = load_case("paper-printed")
    hub = hub or case.is_hub
    if copies:
        days |= day_settings(case)
        if source in BUILT_IN_CASES and not hub:
            del days["day_weights"]  # they would not fit the table that takes this one's place
    written_case, text = case.kind.starter(case, days, columns, hub)
    check_outputs(*written, inputs=[*case.files, *[Path(source).expanduser()] * own_table])
    if copies:
        write_text(table, written_case.kind.table_text(written_case))
    write_text(target, text)

    if as_json:
        profiles = {"profiles": str(table)} if "profiles" in days else {"base": source}
        print_json({"case": str(target), **profiles, "written": [str(file) for file in written]})
        return
    say(f"Wrote {' and '.join(map(str, written))}.")
    if copies and own_table:
        say(
            f"The new table holds {source} in the hub's columns and units, and will not follow changes to it."
        )
        entry = line("NAME", {"file": _relative(Path(source).expanduser(), target.parent)})
        say(f"For a part to use another of its columns, add {entry} under [columns].")
    elif copies:
        say(f"The table holds the days of {case.name}. Put your own in their place, and edit `provenance`.")
    if fit:
        say(nine_devices().describe_fit(case, hub))
    advice = "Put in what you know of your plant" if fit else "Set your plant's sizes under [capacities]"
    advice = "Change, add or delete parts" if hub else advice
    say(f"{advice}, then run: ies-gym check {shlex.quote(str(target))}")


def _fitted(source: str, currency: str | None, rate: float | None) -> tuple[Case, dict[str, Any]]:
    from ies_gym.data.load import is_table

    try:
        case, columns = nine_devices().fit(source, currency, rate)
    except InputError as error:
        if not is_table(source) or not re.search(r"\b(columns|table)\.\w", str(error)):
            raise
        raise InputError(
            f"{error}\nSuch settings go in a case file: `ies-gym init data.toml --case "
            f"{shlex.quote(source)}` "
            "writes one. Then fit with --case data.toml"
        ) from None
    for note in case.notes:
        tell(f"note: {note}")
    return case, columns


def _relative(table: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(table.parent.resolve() / table.name, folder.resolve())).as_posix()
    except ValueError:  # another drive
        return table.resolve().as_posix()
