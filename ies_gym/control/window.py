"""The environment that a controller's policy reads: a window of some weeks that rolls on with the plant."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple, Self

import numpy as np

from ies_gym.agents.forecasting.history import Blend, History, learning_days
from ies_gym.agents.methods.form import Form
from ies_gym.agents.planner.terminal_value import RecentValue
from ies_gym.agents.policy import EnvPolicy, PlannedPolicy
from ies_gym.agents.saved.agent import Agent
from ies_gym.data import HOURS, Case, Floats, Hub, HubCase, HubState, InputError
from ies_gym.data.errors import describe
from ies_gym.data.forecasts import WEEK
from ies_gym.data.hub.primitives import lower
from ies_gym.data.steps import steps_per_day
from ies_gym.engine.hub import on_dates, view_of
from ies_gym.engine.protocol import Options, as_actions
from ies_gym.engine.rolling import RollingEngine
from ies_gym.env import HubEnv
from ies_gym.oracle import Solution
from ies_gym.rollout import Policy, Predictor

from .log import Log

LONGEST_EPISODE_DAYS = 124
"""A run that ends within so many days is one episode, as in the benchmark. A longer one rolls."""
KEPT_DAYS = 9 * WEEK
"""Of a longer run's own days, so many are kept to learn from."""
_LEAST_DAYS_LEFT, _LONGEST_BILLING_DAYS = 3 * WEEK, 366


class Span(NamedTuple):
    """A window's first day, its number of days, and the steps after which the stores close, if they do."""

    first: date
    days: int
    end: int | None

    @classmethod
    def of(cls, hub: Hub, step_minutes: int, origin: date, today: date, until: datetime | None) -> Self:
        """The window of a run that began on `origin`. It moves once a week.

        It holds the last week, for the forecasts' recent errors, and every billing period that a plan can
        reach. Periods of so many days count from `origin`, so it begins with one of each.
        """
        week = today - timedelta((today - origin).days % WEEK)
        first, peaks = week - timedelta(WEEK), lower(hub).peaks.values()
        if any(peak.billing.days == "month" for peak in peaks):
            first = min(first, week.replace(day=1))
        if (cycle := math.lcm(*(peak.billing_days for peak in peaks if peak.billing.days != "month"))) > 1:
            first = origin + timedelta(max((first - origin).days, 0) // cycle * cycle)
        left = max([_LEAST_DAYS_LEFT, *(min(peak.billing_days, _LONGEST_BILLING_DAYS) for peak in peaks)])
        days = (week - first).days + 2 * WEEK + left
        if until is None:
            return cls(first, days, None)
        last = (until - timedelta(minutes=step_minutes)).date()
        if (last - origin).days < LONGEST_EPISODE_DAYS:
            first = origin
        elif (last - first).days >= days:
            return cls(first, days, None)
        end = (until - datetime(first.year, first.month, first.day)) // timedelta(minutes=step_minutes)
        return cls(first, (last - first).days + 1, end)


def _without_end(case: HubCase) -> HubCase:
    """A view of a case whose stores may end at any energy."""
    stores = {
        name: store.model_copy(update={"soc_end": store.soc_min, "exact_end": False, "cyclic": False})
        for name, store in case.plant.stores.items()
    }
    return view_of(case, plant=case.plant.model_copy(update={"stores": stores}))


def _parts(policy: object) -> Iterator[Any]:
    """A policy, and the objects within it that keep something from one step to the next."""
    yield policy
    for inner in getattr(policy, "__dict__", {}).values():
        if type(inner).__module__ != "builtins" and isinstance(inner, Agent | Form | RecentValue | EnvPolicy):
            yield from _parts(inner)


class Window(HubEnv):
    """`IESHub-v0` on what a `Log` holds, and the policy that it runs. It has no future.

    Its `case` has the window's dates and no columns, and `shown_case` is the whole case.

    Attributes:
        most_days_ahead: how many days after today a forecast may be published for.
    """

    engine: RollingEngine
    _undo: Callable[[], None]

    def __init__(self, case: HubCase, policy: Policy, seed: int | None, **settings: Any) -> None:
        self._whole, self._endless_case = case, _without_end(case)
        super().__init__(self._endless_case, reward="cost", **settings)
        self._policy, self._predict, self._seed = policy, Predictor(policy), seed
        self._per_day, self._day = steps_per_day(self.step_minutes), 1
        self._histories: dict[bool, History] = {}
        self._span: Span | None = None
        self._starts, self._memory = True, None
        self._last_plan: Solution | None = None
        if isinstance(policy, Agent):
            policy.start(self)  # which refuses a plant that it does not fit
        hours = max(getattr(part, "horizon_hours", None) or 0 for part in _parts(policy))
        self.most_days_ahead = min(max(math.ceil(hours / HOURS), 1), WEEK)

    def _new_engine(self, case: Case, options: Options) -> RollingEngine:
        return RollingEngine(case, options)

    @property
    def case(self) -> Case:
        return self.engine.case

    @property
    def shown_case(self) -> Case:
        return self._whole

    @property
    def steps_done(self) -> int:
        return int(self.engine.steps_done[0])

    def _need_running(self, what: str) -> None:
        if what in ("step", "realized_day"):
            raise InputError(f"a controller's policy cannot use {what}")

    def realized_day(self) -> Any:
        self._need_running("realized_day")

    def close(self) -> None:
        """Forget the window, so that the next step opens a new one."""
        self._span = None

    def live_history(self, blend: bool) -> History:
        """The log as the forecasters take it. It stays one object, so what was fitted to it is kept."""
        if blend not in self._histories:
            rows = self._log.published
            self._histories[blend] = History(self._whole, self.step_minutes, rows, rows, rows, ())
            self._follow_log(blend)
        return self._histories[blend]

    def _follow_log(self, blend: bool) -> None:
        history, log, measured = self._histories[blend], self._log, self.loads == "actual"
        has_moved = history.dates != log.dates or history.offset != self._offset or not history.usable
        history.published, history.actual = log.published, log.actual if measured else log.published
        history.dates, history.offset, history.run_begins = log.dates, self._offset, log.table_days + 1
        if has_moved:
            history.usable = (*self._usable_days, *range(log.table_days + 1, len(log.dates) + 1))
        if not (blend and measured):
            history.forecast = log.published
            return
        if has_moved:
            self._blend, history.forecast = Blend.of(history), np.empty_like(log.published)
        days = slice(0 if has_moved else log.today, None)
        blended = self._blend.applied(log.published[days], history.ranges)
        history.forecast[days] = np.where(log.stands[days], log.published[days], blended)

    def _open(self, span: Span, today: int, log: Log, loads: str) -> None:
        """Begin a window, of which so many days are over."""
        whole, self._span, self.loads, self.endless = self._whole, None, loads, span.end is None
        case = on_dates(self._endless_case if self.endless else whole, span.first.isoformat(), span.days)
        self.episode_days, self.steps = span.days, span.days * self._per_day
        corrected = whole.forecast == "regression" and loads == "actual"
        self.engine.open(case, span.end or self.steps, self.most_days_ahead * self._per_day, corrected)
        log.forget(max(today, KEPT_DAYS))
        self._offset, self._version, self._starts, self._last_plan = log.today - today, -1, True, None
        # As in the benchmark, a run on the days to learn from never looks back on a scored day.
        numbers = {day: number for number, day in enumerate(whole.profiles.dates or (), 1)}
        learning = learning_days(whole)
        is_scored = self.endless or not learning.issuperset(map(numbers.get, case.profiles.dates or ()))
        self._usable_days = [day for day in range(1, log.table_days + 1) if is_scored or day in learning]
        for history in self._histories.values():
            history.usable = ()
        if today:
            past = log.published.take(self._offset + np.arange(today), axis=0, mode="clip")
            self.engine.show(0, past.reshape(today * self._per_day, past.shape[2]), log.carry, 0)

    def _show(self, today: int, log: Log) -> None:
        """Publish the log's forecasts."""
        rows, usual = (
            log.published[log.today :],
            (HOURS - self._whole.published_hour) * self._per_day // HOURS,
        )
        is_early = len(rows) - 1 > (log.told - 1 + usual) // self._per_day
        notice = (len(rows) - 1) * self._per_day if is_early else usual
        self.engine.show(today, rows.reshape(len(rows) * self._per_day, rows.shape[2]), log.carry, notice)
        self._version = log.version
        for blend in self._histories:
            self._follow_log(blend)

    def decide(
        self, span: Span, log: Log, loads: str, state: HubState, now: Floats, again: bool, notes: list[str]
    ) -> dict[str, float]:
        """The dispatch of the step that the log was last told of, from a state within the window's limits.

        Args:
            again: whether the last decision was for this step too, and is to be undone.
        """
        self._log, today = log, (state.step - 1) // self._per_day
        if (span, loads) != (self._span, self.loads) or self.steps_done != state.step - 1 + again:
            self._open(span, today, log, loads)
        elif again:
            self._undo()
        if self._version != log.version:
            self._show(today, log)
        self._undo = self._checkpoint()
        observation = self.engine.resume(state, now)
        try:
            action = self._action_for(observation)
        except Exception as error:
            action = self._fallback(describe(error), notes)
        dispatch, self._span = self.engine.advance(action), span
        for failure in self.engine.failures[:1]:
            notes.append(f"the safety filter's solver failed ({failure}), so only this step was checked")
        return dispatch

    def _checkpoint(self) -> Callable[[], None]:
        """A function that undoes the coming step."""
        restore, kept = self.engine.checkpoint(), (self._starts, self._memory, self._last_plan)
        own = isinstance(self._policy, Agent | EnvPolicy)
        saved = [(part, vars(part).copy()) for part in _parts(self._policy)] if own else []

        def undo() -> None:
            restore()
            self._starts, self._memory, self._last_plan = kept
            for part, attributes in saved:
                vars(part).clear()
                vars(part).update(attributes)

        return undo

    def _action_for(self, observation: Any) -> Floats:
        starts, self._starts = self._starts, False
        if starts:
            if hasattr(self._policy, "start"):
                self._policy.start(self, self._seed)
            self._seed = self._memory = None
        action, self._memory = self._predict(observation, self._memory, np.array([starts]), True)
        values = np.array(as_actions(action, (len(self.action_names),)), float)
        if not np.isfinite(values).all():
            raise InputError(f"its action is {values.tolist()}")
        return values

    def _fallback(self, cause: str, notes: list[str]) -> Floats:
        """The action of the policy's last plan, or else of the safety filter's, or else of `rule`.

        The policy may have been left halfway, so it starts anew in the next step.
        """
        plans = [part.last_plan for part in _parts(self._policy) if isinstance(part, PlannedPolicy)]
        self._starts, self._last_plan = True, next(filter(None, plans), self._last_plan)
        dispatch, instead = None, "its last plan, as far as that is still safe"
        with suppress(InputError):  # the plan may be over
            dispatch = self._last_plan.dispatch(self.steps_done + 1) if self._last_plan else None
        if dispatch is None:
            dispatch, instead = self.engine.backup_dispatch(), "the safety filter's last safe plan"
        if dispatch is None:
            dispatch, instead = self.least_cost_dispatch(), "the rule, as there is no plan"
        notes.append(f"the policy failed ({cause}), so this step falls back to {instead}")
        return self.action_for(dispatch, np.float64)
