"""Modules that a release had under another name, so that imports and pickles of the old name still work."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "ies_gym.agents.training.features": "ies_gym.wrappers.scales",
    "ies_gym.charts": "ies_gym.drawing.charts",
    "ies_gym.cli.schedules": "ies_gym.schedules",
    "ies_gym.crew": "ies_gym.engines.threads",
    "ies_gym.data.campus": "ies_gym.data.built_in.campus",
    "ies_gym.data.fit": "ies_gym.data.starters.nine.fit",
    "ies_gym.data.limits": "ies_gym.data.nine.limits",
    "ies_gym.data.plant": "ies_gym.data.nine.plant",
    "ies_gym.data.profiles": "ies_gym.data.nine.profiles",
    "ies_gym.data.synthetic": "ies_gym.data.built_in.synthetic",
    "ies_gym.data.tariff": "ies_gym.data.nine.tariff",
    "ies_gym.data.template": "ies_gym.data.starters.nine.template",
    "ies_gym.data.reader.body": "ies_gym.data.reader.files.body",
    "ies_gym.data.reader.counters": "ies_gym.data.reader.times.counters",
    "ies_gym.data.reader.dates": "ies_gym.data.reader.times.dates",
    "ies_gym.data.reader.doubts": "ies_gym.data.reader.nine.doubts",
    "ies_gym.data.reader.extras": "ies_gym.data.reader.nine.schema",
    "ies_gym.data.reader.header": "ies_gym.data.reader.files.header",
    "ies_gym.data.reader.hours": "ies_gym.data.reader.times.days",
    "ies_gym.data.reader.layouts": "ies_gym.data.reader.files.layouts",
    "ies_gym.data.reader.positions": "ies_gym.data.reader.files.positions",
    "ies_gym.data.reader.sizes": "ies_gym.data.reader.nine.sizes",
    "ies_gym.data.reader.sources": "ies_gym.data.reader.files.sources",
    "ies_gym.data.reader.timeline": "ies_gym.data.reader.times.timeline",
    "ies_gym.data.reader.totals": "ies_gym.data.reader.times.totals",
    "ies_gym.data.reader.vocabulary": "ies_gym.data.reader.nine.vocabulary",
    "ies_gym.data.reader.workbooks": "ies_gym.data.reader.files.workbooks",
    "ies_gym.data.reader.zones": "ies_gym.data.reader.times.zones",
    "ies_gym.kernel.compile": "ies_gym.engines.compile",
    "ies_gym.kernel.together": "ies_gym.engines.threads",
    "ies_gym.oracle.commitment": "ies_gym.oracle.model.commitment",
    "ies_gym.oracle.inputs": "ies_gym.oracle.model.inputs",
    "ies_gym.oracle.cache": "ies_gym.oracle.search.cache",
    "ies_gym.oracle.dive": "ies_gym.oracle.search.dive",
    "ies_gym.oracle.highs": "ies_gym.oracle.search.highs",
    "ies_gym.oracle.parametric": "ies_gym.oracle.search.parametric",
    "ies_gym.oracle.relaxation": "ies_gym.oracle.search.relaxation",
    "ies_gym.oracle.rows": "ies_gym.oracle.search.rows",
    "ies_gym.oracle.tightening": "ies_gym.oracle.search.tightening",
    "ies_gym.oracle.cuts": "ies_gym.oracle.sizing.cuts",
    "ies_gym.oracle.sized": "ies_gym.oracle.sizing.sized",
    "ies_gym.oracle.comparison": "ies_gym.oracle.paper.comparison",
    "ies_gym.oracle.published": "ies_gym.oracle.paper.published",
    "ies_gym.oracle.shapes": "ies_gym.oracle.paper.shapes",
    "ies_gym.outlooks": "ies_gym.engines.nine.safety.outlooks",
    "ies_gym.planning.figures": "ies_gym.planning.paper.figures",
    "ies_gym.rendering": "ies_gym.drawing.rendering",
}
for _folder, _modules in {
    "kernel": "actions balances costs devices layout least_cost limits observe outlook pack polytopes "
    "projection records safe_sets safety step",
    "safety": "backward lookahead outlooks",
}.items():
    for _name in (_folder, *(f"{_folder}.{module}" for module in _modules.split())):
        MOVED[f"ies_gym.{_name}"] = f"ies_gym.engines.nine.{_name}"
for _new, _modules in {
    "baselines": "policies.baselines",
    "digests": "policies.card",
    "forecasting.forecaster": "policies.forecaster",
    "loading": "policies",
    "loading.policies": "policies.loading",
    "methods.days": "training.days",
    "nine": "policies.nine",
    "nine.rule": "policies.rule",
    "nine.stochastic": "policies.stochastic policies.nine.stochastic",
    "nine.stochastic.errors": "policies.errors",
    "nine.value": "policies.value",
    "nine.value.learner": "training.mixing training.values",
    "planner.mpc": "policies.receding",
    "saved.agent": "agent policies.agent",
    "training.sb3": "training.algorithms",
    "training.validation": "training.selection",
    **{f"loading.{one}": f"policies.{one}" for one in ["imports", "models", "vectors", "wrapped", "zoo"]},
    **{
        f"nine.stochastic.{one}": f"policies.stochastic.{one}"
        for one in ["backward", "grid", "one_step", "places", "policy"]
    },
    **{f"nine.value.{one}": f"policies.value.{one}" for one in ["search", "summary", "table"]},
}.items():
    MOVED |= {f"ies_gym.agents.{old}": f"ies_gym.agents.{_new}" for old in _modules.split()}
for _new, _modules in {
    "": ".comparisons .reports .running .scores",
    ".benchmarking": "scoring .repeat .trials .running.benchmarking .running.repeat .running.trials",
    ".comparison": ".comparing .comparisons.compare .comparisons.standings",
    ".entries": ".running.entries .running.provenance",
    ".measures": "scores .scores.measures",
    ".pairing": ".comparisons.joining .comparisons.pairing",
    ".report": "figures report .figures .reports.figures .reports.page",
    ".results": "leaderboard results .leaderboard .records .scores.leaderboard .scores.records "
    ".scores.results",
    ".scoring": "published regret .paper_cost .playing .regret .summary .running.paper_cost "
    ".running.playing .running.regret .running.summary",
    ".tables": ".scores.tables",
}.items():
    for _name in _modules.split():  # a leading dot means within evaluation
        _old = f"evaluation{_name}" if _name.startswith(".") else _name
        MOVED[f"ies_gym.agents.{_old}"] = f"ies_gym.agents.evaluation{_new}"


class MovedModules(MetaPathFinder, Loader):
    """Imports an old name as the very module that took its place."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def names_from(module: str, *homes: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module that was divided, which finds its released names in their new homes."""

    def find(name: str) -> Any:
        for home in homes if not name.startswith("_") else ():
            if name in (names := vars(importlib.import_module(home))):
                return names[name]
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find
