"""Modules and names that a release had elsewhere, so that imports and pickles of the old place still work."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

_OLD_NAMES = {
    "agents.baselines": "agents.policies.baselines",
    "agents.evaluation": "agents.evaluation.reports",
    "agents.evaluation.benchmarking": "agents.evaluation.repeat agents.evaluation.trials agents.scoring",
    "agents.evaluation.comparison": "agents.evaluation.comparing",
    "agents.evaluation.measures": "agents.scores",
    "agents.evaluation.report": "agents.evaluation.figures agents.evaluation.reports.figures "
    "agents.figures agents.report",
    "agents.evaluation.results": "agents.evaluation.leaderboard agents.evaluation.records "
    "agents.leaderboard agents.results",
    "agents.evaluation.scoring": "agents.evaluation.paper_cost agents.evaluation.playing "
    "agents.evaluation.regret agents.evaluation.summary agents.published "
    "agents.regret",
    "agents.forecasting.forecaster": "agents.policies.forecaster",
    "agents.loading": "agents.policies",
    "agents.loading.imports": "agents.policies.imports",
    "agents.loading.policies": "agents.policies.loading",
    "agents.loading.sb3": "agents.policies.models agents.policies.zoo",
    "agents.loading.wrapped": "agents.policies.vectors agents.policies.wrapped",
    "agents.methods.days": "agents.training.days",
    "agents.planner.mpc": "agents.policies.receding",
    "agents.provenance": "agents.versions",
    "agents.saved.agent": "agents.agent agents.policies.agent",
    "agents.training.config": "agents.training.job",
    "agents.training.sb3": "agents.training.algorithms",
    "agents.training.validation": "agents.training.selection",
    "data.built_in.campus": "data.campus",
    "data.case_file": "data.currencies",
    "data.reader.cells": "data.reader.numbers",
    "data.reader.clock": "data.reader.timeline",
    "data.reader.columns": "data.reader.body data.reader.positions",
    "data.reader.dates": "data.reader.counters",
    "data.reader.days": "data.reader.hours",
    "data.reader.plausibility": "data.reader.sizes",
    "data.reader.quantities": "data.reader.totals data.reader.weather",
    "data.reader.sources": "data.reader.workbooks",
    "data.reader.table": "data.reader.join data.reader.parts",
    "data.reader.units": "data.reader.money",
    "data.reader.vocabulary": "data.reader.header_units data.reader.words",
    "nine.reader": "data.reader.doubts data.reader.extras",
    "data.timeseries": "data.series",
    "drawing.charts": "charts",
    "drawing.rendering": "rendering",
    "engine": "engines",
    "engine.compile": "kernel.compile",
    "engine.protocol": "arguments",
    "engine.threads": "crew kernel.together",
    "nine": "engines.nine",
    "nine.agents": "agents.policies.nine",
    "nine.agents.grid": "agents.policies.stochastic.grid agents.policies.stochastic.one_step "
    "agents.policies.stochastic.places",
    "nine.agents.rule": "agents.policies.rule",
    "nine.agents.stochastic": "agents.policies.errors agents.policies.nine.stochastic "
    "agents.policies.stochastic agents.policies.stochastic.backward "
    "agents.policies.stochastic.policy",
    "nine.agents.value": "agents.policies.value agents.policies.value.search "
    "agents.policies.value.summary agents.policies.value.table",
    "nine.agents.value_learner": "agents.training.mixing agents.training.values",
    "nine.audit": "data.limits",
    "nine.kernel": "engines.nine.kernel kernel",
    "nine.kernel.constraints": "kernel.actions kernel.balances kernel.costs kernel.limits",
    "nine.kernel.devices": "kernel.devices kernel.least_cost",
    "nine.kernel.observation": "engines.nine.kernel.layout kernel.layout kernel.observe",
    "nine.kernel.polytopes": "kernel.polytopes kernel.projection",
    "nine.kernel.pack": "kernel.pack",
    "nine.kernel.records": "kernel.records",
    "nine.kernel.safety": "kernel.outlook kernel.safe_sets kernel.safety",
    "nine.kernel.step": "kernel.step",
    "nine.lookahead": "outlooks safety safety.lookahead safety.outlooks",
    "nine.paper": "oracle.paper",
    "nine.paper.calibrate": "oracle.calibrate oracle.paper.calibrate oracle.paper.shapes oracle.shapes",
    "nine.paper.comparison": "oracle.comparison oracle.paper.comparison",
    "nine.paper.figures": "planning.figures",
    "nine.paper.published": "oracle.paper.published oracle.published",
    "nine.paper.settlement": "oracle.paper.settlement oracle.settlement",
    "nine.plant": "data.plant data.tariff",
    "nine.profiles": "data.profiles",
    "nine.safe_sets": "safety.backward",
    "nine.simulator": "simulator",
    "nine.starter": "data.fit data.template",
    "nine.built_in": "data.synthetic",
    "nine.wrappers": "agents.training.features wrappers.scales wrappers.view",
    "oracle.model": "oracle.commitment",
    "oracle.pyomo_model": "oracle.plain",
    "oracle.search.cache": "oracle.cache",
    "oracle.search.compiled": "oracle.parametric",
    "oracle.search.dive": "oracle.dive",
    "oracle.search.highs": "oracle.highs oracle.rows",
    "oracle.search.relaxation": "oracle.relaxation",
    "oracle.search.tightening": "oracle.tightening",
    "oracle.sizing.benders": "oracle.cuts",
    "oracle.sizing.model": "oracle.sized",
    "oracle.solution": "oracle.schedule",
    "oracle.solver": "oracle.fast",
    "planning.plans": "planning.study",
}
"""By module, the names under which releases had it, or a part of it. All lie within `ies_gym`."""
MOVED = {f"ies_gym.{old}": f"ies_gym.{new}" for new, names in _OLD_NAMES.items() for old in names.split()}

_LEAF_NAMES = {
    "agents": {"agents.stochastic": "StochasticPolicy"},
    "data": {
        "plant": "DEVICES ForecastError NineCase PerDevice Plant",
        "profiles": "CARRIERS COLUMNS DECLARED PRICES SERIES Day Profiles",
    },
    "data.case": {"plant": "ForecastError"},
    "data.timeseries": {"profiles": "ACTUALS COLUMNS DECLARED PRICES SERIES TABLE_COLUMNS V0_COLUMNS"},
    "env": {"env": "OBSERVATION_NAMES DispatchEnv DispatchEnvV1"},
    "oracle": {"schedule": "DISPATCH SCHEDULE SHORTFALL V1_DISPATCH State StepState"},
    "oracle.solution": {"schedule": "DISPATCH SCHEDULE SHORTFALL STORES V1_DISPATCH State StepState"},
    "tasks": {"env": "DrawnPlantEnv DrawnPlantVectorEnv"},
    "vector": {"env": "DispatchVectorEnv DispatchVectorEnvV1"},
    "wrappers": {
        "wrappers": "Scales ShapedReward StandardFeatures VectorShapedReward "
        "VectorStandardFeatures for_learning"
    },
}
"""By module, the released names of the nine-device plant that it offers, by their home in `nine`."""


class MovedModules(MetaPathFinder, Loader):
    """Imports an old name as the very module that took its place."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        new = sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
        vars(new).setdefault("__path__", [])  # the old name may have been a package's

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs."""
        return compile(f"import runpy; runpy.run_module({MOVED[name]!r}, run_name='__main__')", name, "exec")


def names_from(module: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a module in `_LEAF_NAMES`, which import a name on first use."""
    offered = _LEAF_NAMES[module.removeprefix("ies_gym.")]
    homes = {name: f"ies_gym.nine.{home}" for home, names in offered.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name]), name)

    return find, lambda: sorted({*vars(sys.modules[module]), *homes})
