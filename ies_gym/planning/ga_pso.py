"""The GA-PSO search of sections 4.1 and 4.2."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ies_gym.data import Floats
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.data.settings import Fraction, NonNegative, Settings
from ies_gym.parallel import Mapper, workers

from .problem import Evaluation, PlanningProblem

Count = Annotated[int, Field(ge=0, le=100_000)]


class GaPsoSettings(Settings):
    """The settings of GA-PSO. The defaults are the paper's."""

    population: Annotated[Count, Field(ge=2)] = Field(default=20, description="particles")
    iterations: Count = Field(default=30, description="updates of the swarm after the first population")
    inertia: Fraction = Field(default=0.8, description="omega of (40)")
    cognitive: NonNegative = Field(default=0.5, description="c1 of (40), the pull of a particle's own best")
    social: NonNegative = Field(default=0.5, description="c2 of (40), the pull of the swarm's best")
    crossover: Fraction = Field(
        default=0.1, description="chance that a particle takes coordinates from a good one"
    )
    mutation: Fraction = Field(
        default=0.05, description="chance that one of a particle's coordinates is redrawn"
    )
    per_coordinate: bool = Field(
        default=False, description="draw r1 and r2 for each capacity, not each particle"
    )
    polish: Count = Field(
        default=0, description="rounds of compass search from the best plant, after the swarm"
    )


VARIANTS = {
    "paper": GaPsoSettings(),
    # Clerc and Kennedy's constriction coefficients, the usual default of PSO.
    "constricted": GaPsoSettings(inertia=0.7298, cognitive=1.4962, social=1.4962, per_coordinate=True),
    "polished": GaPsoSettings(iterations=15, polish=15),
}


@dataclass(frozen=True)
class Search:
    """The course of a GA-PSO search.

    Attributes:
        history: the best plant so far, after the first population and after each later round.
        evaluations: how many different plants were evaluated.
    """

    history: tuple[Evaluation, ...]
    evaluations: int

    @property
    def best(self) -> Evaluation:
        return self.history[-1]


def search_settings(settings: GaPsoSettings | str) -> GaPsoSettings:
    """The settings themselves, or those of a named variant."""
    if isinstance(settings, GaPsoSettings):
        return settings
    return VARIANTS[check_choice("variant", settings, VARIANTS)]


def ga_pso(
    planning: PlanningProblem,
    settings: GaPsoSettings | str = "paper",
    *,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    watch: Callable[[Search], None] = lambda search: None,
) -> Search:
    """Search (4) for the plant that `planning.evaluate` ranks first.

    Args:
        planning: a `CapacityPlanning`.
        settings: `GaPsoSettings`, or a name in `VARIANTS`.
        jobs, scheduler: evaluate candidates on this many processes, or on a Dask cluster. Every random
            draw is made here, so the result is the same.
        progress: called with the rounds done and their total.
        watch: called with the search so far whenever it finds a better plant, and after each round.
    """
    settings = search_settings(settings)
    generator = np.random.default_rng(check_whole("seed", seed, 0))
    history: list[Evaluation] = []
    with workers(jobs, scheduler) as mapper:
        evaluator = _Evaluator(planning, mapper, lambda: watch(so_far()))

        def so_far() -> Search:
            return Search((*history, evaluator.best.evaluation), len(evaluator.known))

        def record() -> None:
            history.append(evaluator.best.evaluation)
            watch(Search(tuple(history), len(evaluator.known)))
            if progress:
                progress(len(history), 1 + settings.iterations + settings.polish)

        _run_swarm(evaluator, settings, generator, record)
        _compass_search(evaluator, settings.polish, record)
    return Search(tuple(history), len(evaluator.known))


class _Candidate(NamedTuple):
    """A plant, by the capacities that are searched."""

    position: tuple[float, ...]
    evaluation: Evaluation


class _Evaluator:
    """Projects candidates into (4), and evaluates each plant once: swarms pile up on the bounds."""

    best: _Candidate

    def __init__(self, planning: PlanningProblem, mapper: Mapper, improved: Callable[[], None]) -> None:
        self.lower, self.upper = planning.lower, planning.upper
        self.known: dict[tuple[float, ...], _Candidate] = {}
        self._evaluate, self._mapper, self._improved = planning.evaluate, mapper, improved

    def __call__(self, positions: Floats) -> list[_Candidate]:
        plants = [tuple(row) for row in positions.clip(self.lower, self.upper).tolist()]
        new = [plant for plant in dict.fromkeys(plants) if plant not in self.known]
        for plant, evaluation in zip(new, self._mapper(self._evaluate, new), strict=True):
            self.known[plant] = _Candidate(plant, evaluation)
            if len(self.known) == 1 or evaluation.rank < _rank(self.best):
                self.best = self.known[plant]
                self._improved()
        return [self.known[plant] for plant in plants]


def _rank(candidate: _Candidate) -> tuple[float, float]:
    return candidate.evaluation.rank


def _positions(*candidates: _Candidate) -> Floats:
    return np.array([one.position for one in candidates])


def _run_swarm(
    evaluator: _Evaluator, settings: GaPsoSettings, generator: np.random.Generator, record: Callable[[], None]
) -> None:
    lower, upper = evaluator.lower, evaluator.upper
    position = generator.uniform(lower, upper, (settings.population, len(lower)))
    velocity = np.zeros_like(position)
    personal_best = evaluator(position)
    record()
    for _ in range(settings.iterations):
        ranked = _positions(*sorted(personal_best, key=_rank))
        r1, r2 = generator.random((2, len(position), len(lower) if settings.per_coordinate else 1))
        velocity = (  # (40)
            settings.inertia * velocity
            + settings.cognitive * r1 * (_positions(*personal_best) - position)
            + settings.social * r2 * (ranked[0] - position)
        )
        position = position + velocity  # (41)
        position = _crossed(position, ranked[: len(ranked) // 2], settings.crossover, generator)
        position = _mutated(position, lower, upper, settings.mutation, generator)
        position = position.clip(lower, upper)
        personal_best = [
            min(pair, key=_rank) for pair in zip(personal_best, evaluator(position), strict=True)
        ]
        record()


def _crossed(position: Floats, donors: Floats, rate: float, generator: np.random.Generator) -> Floats:
    """A chosen particle takes each coordinate, with even odds, from one of the donors."""
    chosen = generator.random((len(position), 1)) < rate
    taken = chosen & (generator.random(position.shape) < 0.5)
    return np.where(taken, generator.choice(donors, len(position)), position)


def _mutated(
    position: Floats, lower: Floats, upper: Floats, rate: float, generator: np.random.Generator
) -> Floats:
    """A chosen particle has one coordinate redrawn within its bounds."""
    chosen = generator.random((len(position), 1)) < rate
    redrawn = chosen & (generator.integers(len(lower), size=chosen.shape) == np.arange(len(lower)))
    return np.where(redrawn, generator.uniform(lower, upper, position.shape), position)


def _compass_search(evaluator: _Evaluator, rounds: int, record: Callable[[], None]) -> None:
    """Move each capacity up and down by its own step, then try all the helpful moves together.

    A step is halved when neither of its moves helps.
    """
    steps = (evaluator.upper - evaluator.lower) / 2
    for _ in range(rounds):
        best = evaluator.best
        here, moves = _positions(best), np.vstack([np.diag(steps), -np.diag(steps)])
        helps = np.array([_rank(tried) < _rank(best) for tried in evaluator(here + moves)])
        evaluator(here + moves[helps].sum(axis=0))
        steps = np.where(helps.reshape(2, -1).any(axis=0), steps, steps / 2)
        record()
