"""What `ies-gym reproduce` does: print the paper's tables beside ours, and draw its figures."""

from pathlib import Path

from ies_gym.cli.common import json_header, open_case, print_json, print_table, progress_bar, say, tell
from ies_gym.data import Case, InputError
from ies_gym.data.files import check_outputs
from ies_gym.planning import CapacityPlanning, ga_pso

from ..env import DispatchEnv
from .comparison import TITLES, Row, compare

REPRODUCTION_VERSION = 1


def reproduce(source: str, out: Path, figures: bool, seed: int, as_json: bool) -> None:
    """Run the command with its flags."""
    case, paths = _as_in_the_paper(open_case(source)), []
    if figures:
        from .figures import figure_paths  # which loads Matplotlib

        check_outputs(*(paths := figure_paths(out)), inputs=case.files)
    rows = compare(case)
    if as_json:
        table = [row._asdict() | {"deviation_percent": row.deviation_percent} for row in rows]
        print_json(json_header(case, REPRODUCTION_VERSION) | {"rows": table, "figures": [*map(str, paths)]})
    else:
        _print(case, rows)
    if figures:
        _draw(case, seed, out)


def _as_in_the_paper(case: Case) -> Case:
    if case.currency != Case.currency:
        raise InputError(
            f"the paper's tables are in {Case.currency}, and case {case.name!r} is in {case.currency}"
        )
    hourly = case.for_v0()
    if case.v1_columns:
        tell(f"note: the paper's model ignores {', '.join(case.v1_columns)}")
    return hourly


def _print(case: Case, rows: list[Row]) -> None:
    say(f"Ours is computed on case {case.name}.\n")
    for number, title in TITLES.items():
        cells = [
            [
                row.quantity,
                "calibration target" if row.calibration_target else "computed independently",
                f"{row.ours:z.2f}",
                f"{row.paper:.2f}",
                f"{row.deviation_percent:+z.2f}%",
            ]
            for row in rows
            if row.table == number
        ]
        print_table(f"Table {number}: {title}", ["", "status", "ours", "published", "deviation"], cells, 2)
        say("")
    if case.provenance:
        say(case.provenance)
    if any(row.calibration_target for row in rows):
        say("The profiles were fitted to the calibration targets, so agreement with those is no validation.")


def _draw(case: Case, seed: int, folder: Path) -> None:
    from .figures import write_figures

    planning = CapacityPlanning(DispatchEnv(case, loads="forecast"), days=dict.fromkeys(case.days(), 1.0))
    with progress_bar("GA-PSO") as progress:
        search = ga_pso(planning, seed=seed, progress=progress)
    paths = write_figures(case, planning.optimum(), {f"the paper's settings, seed {seed}": search}, folder)
    tell(f"wrote {len(paths)} figures to {folder}")
