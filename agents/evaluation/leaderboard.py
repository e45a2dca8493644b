"""The leaderboard in words and rounded figures, for the terminal and the report alike."""

from .records import PolicyScore, Scores

HEADER = (
    "policy",
    "cost\nCNY",
    "gap\n%",
    "95%\ninterval",
    "saving\n%",
    "worst day\n+CNY (day)",
    "shortfall\nkWh",
    "emission\nCNY",
    "correction\nkW",
    "decision\nms",
)


def title(results: Scores) -> str:
    days = "" if results.split == "all" else f", {results.split} split"
    episodes = f"{results.episodes} episode{'s' * (results.episodes != 1)}"
    return f"{results.case}{days}, {results.loads} loads: means per day over {episodes}, seed {results.seed}"


def rows(results: Scores) -> list[tuple[str, ...]]:
    """The policies from the cheapest."""
    return [_row(policy) for policy in ranked(results)]


def ranked(results: Scores) -> list[PolicyScore]:
    return sorted(results.policies, key=lambda policy: (round(policy.mean_cost, 4), policy.name != "oracle"))


def remarks(results: Scores) -> list[str]:
    """What a reader must know beside the table."""
    lines = [results.provenance] if results.provenance else []
    if results.paper_cost is not None:
        lines.append(
            f"The paper's optimum (Table 6) is {results.paper_cost:.2f} CNY a day, and the oracle's here is "
            f"{results.optimum:.2f}. The profiles are fitted to that table, so this is no independent check."
        )
    return lines + results.notes


def as_text(results: Scores) -> str:
    """A plain table."""
    table = [*zip(*(f"\n{name}".split("\n")[-2:] for name in HEADER), strict=True), *rows(results)]
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in table]
    return "\n".join([title(results), *lines, *remarks(results)])


def _row(policy: PolicyScore) -> tuple[str, ...]:
    missed = policy.worst_excess >= 0.5
    return (
        policy.name,
        _figure(policy.mean_cost, 2),
        _figure(policy.gap_percent, 2),
        "-" if policy.gap_low is None else f"{_figure(policy.gap_low, 2)}-{_figure(policy.gap_high, 2)}",
        _figure(policy.saving_percent, 0),
        f"{policy.worst_excess:.0f} ({policy.worst_day})" if missed else "0",
        _figure(policy.shortfall_kwh, 2),
        _figure(policy.emission_cost, 0),
        _figure(policy.correction_kw, 1),
        _figure(policy.decision_ms, 3),
    )


def _figure(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"
