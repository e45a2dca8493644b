"""The controller, which turns a plant's readings into its setpoints, one step after another."""

import os
import zlib
from collections.abc import Mapping
from copy import copy
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from ies_gym import HUB_ID
from ies_gym.agents.baselines import OraclePolicy
from ies_gym.agents.loading.policies import PolicyLike, load_policy, policy_files, policy_name
from ies_gym.data import LOADS, Case, CaseLike, Floats, HubState, InputError, load_case
from ies_gym.data.errors import check_choice, errors_in
from ies_gym.data.files import PathLike, check_outputs
from ies_gym.data.hub.state import state_names
from ies_gym.data.steps import NEGLIGIBLE_KW, check_step, steps_per_day
from ies_gym.rollout import OWN_SETTINGS, check_spaces, settings_for

from .inputs import ROUNDING, Clock, Moment, SeriesReader, in_words
from .log import Log, Sources
from .memory import LastStep, Memory, Request
from .state import Carried, StateEstimator
from .window import Span, Window

Time = datetime | date | str | np.datetime64


class Decision(NamedTuple):
    """A controller's answer.

    Attributes:
        dispatch: the flows of `info["dispatch"]` for the step, by the case's model of the plant.
        notes: all that was assumed, corrected or went wrong on the way.
    """

    dispatch: dict[str, float]
    notes: list[str]


class Controller:
    """Runs a policy and the safety filter on a plant of which it is told the state, one step at a time.

    Its dispatch is setpoints for a supervisor, and no replacement for the plant's own protection.

    Args:
        case: the model of the plant, whose table is the history. The nine devices run as their hub.
        policy: any baseline of `IESHub-v0` but the oracle, a saved agent, or one of your own.
        step_minutes: 60, 30 or 15. By default, a saved agent's, and otherwise 60.
        until: the end of the last step, at which the stores close. By default the run has no end.
        memory: a file that keeps the state and what has been learnt. It is read now, if it exists, and
            replaced after each step.
        loads: how far the policy trusts the forecasts, as under that argument of the environment. By default
            "actual", or "forecast" for as long as nothing in the table or the run has come otherwise.
        seed: that of a policy which draws at random.
        actions, safety, reserve: the environment's, for a policy that does not bring its own.
    """

    def __init__(
        self,
        case: CaseLike,
        policy: PolicyLike = "mpc",
        step_minutes: int | None = None,
        *,
        until: Time | None = None,
        memory: PathLike | None = None,
        loads: str | None = None,
        seed: int | None = 0,
        actions: str | None = None,
        safety: str | None = None,
        reserve: float | None = None,
    ) -> None:
        given = load_case(case)
        self.case = given.as_hub()
        self._hub = self.case.plant
        self._shortfalls = self._hub.shortfall_names
        self._loads = loads and check_choice("loads", loads, LOADS)
        asked = dict(zip(OWN_SETTINGS, (actions, safety, reserve), strict=True))
        self._window = self._new_window(given, policy, step_minutes, seed, asked)
        self.step_minutes = self._window.step_minutes
        self._sources = Sources(case, self.case, self.step_minutes)
        self._clock = Clock(self.step_minutes, self._sources.zone)
        self._reader, usual_peaks = SeriesReader(self.case, self._clock), self._window.engine.scales.peaks
        self._estimator = StateEstimator(self._window.case.plant, self.step_minutes, usual_peaks)
        self._path = memory
        self._run: tuple[date, Log, LastStep] | None = None
        self._until = self._end(until, None)
        self._spanned: tuple[tuple[Any, ...], Span] | None = None
        if memory is not None:
            check_outputs(memory, inputs=[*self.case.files, *policy_files(policy)])
            if os.path.exists(memory):
                self._remember(Memory.load(memory, self._sources))

    def _new_window(
        self,
        given: Case,
        source: PolicyLike,
        step_minutes: int | None,
        seed: int | None,
        asked: dict[str, Any],
    ) -> Window:
        # A nine-device case knows its own shipped agents, which its hub does not.
        is_shipped = isinstance(source, str) and source.startswith("pretrained")
        policy, name = load_policy(source, given if is_shipped else self.case), policy_name(source)
        if isinstance(policy, OraclePolicy):
            raise InputError("the oracle needs the future, so it cannot be a controller; try mpc")
        if getattr(policy, "env_id", HUB_ID) != HUB_ID:
            raise InputError(
                f"{name} was made for the nine devices' own environments, and a controller runs {HUB_ID}; "
                "try mpc, or an agent that was trained with --env hub"
            )
        if getattr(policy, "wrappers", ()):
            raise InputError(f"{name} needs wrappers, which a controller cannot apply")
        if step_minutes is None:
            step_minutes = getattr(getattr(policy, "card", None), "step_minutes", 60)
        settings = settings_for(policy, **{key: value for key, value in asked.items() if value is not None})
        settings = {key: settings[key] for key in OWN_SETTINGS if key in settings}
        settings |= {"loads": "forecast", "step_minutes": check_step(step_minutes)}
        window = Window(self.case, policy, seed, **settings)
        check_spaces(policy, window)
        return window

    def _remember(self, memory: Memory) -> None:
        log, last = Log(self._sources, memory.origin, self._window.most_days_ahead), memory.last
        memory.restore(log)
        before, after = map(self._estimator.refitted, (last.before, last.after))
        readings = {key: kw for key, kw in last.request.readings.items() if key in state_names(self._hub)}
        last = last._replace(request=last.request._replace(readings=readings), before=before, after=after)
        self._run = memory.origin, log, last
        self._until = self._until or last.request.until

    def _end(self, until: Time | None, otherwise: datetime | None) -> datetime | None:
        return otherwise if until is None else Moment.of(self._clock.read("until", until, [])).wall

    def step(
        self,
        time: Time,
        state: Mapping[str, float | None] | None = None,
        now: Mapping[str, float | None] | None = None,
        forecast: Any = None,
        until: Time | None = None,
    ) -> Decision:
        """Decide the step that begins at `time`, on the site's clock.

        The last step may be asked for again, and is then decided from the state before it.

        Args:
            state: readings by a dispatch's names, such as `battery_energy`, `engine` and `engine_on`, with
                `NAME_peak` for a demand charge. What is left out is carried on from the last decision.
            now: this step's values of the case's columns, in its units.
            forecast: a DataFrame by time with some of those columns, of any length and from any step. It
                holds until a later one replaces it.
            until: a new end of the run.

        Raises:
            InputError: a field is wrong, which the message names. Nothing has changed then.
        """
        notes: list[str] = []
        asked, end = self._clock.read("time", time, notes), self._end(until, self._until)
        last, rows = self._run[2] if self._run else None, self._reader.forecast(forecast, asked, notes)
        request = Request(
            self._estimator.named(state, {}),
            self._reader.now(now, notes),
            None if rows is None else zlib.crc32(rows.tobytes()),
            end,
        )
        is_same = last is not None and request == last.request
        moment, passed = self._clock.after(last.moment if last else None, asked, is_same)
        if end is not None and moment.wall >= end:
            raise InputError(
                f"time {in_words(asked)} is not before until, {in_words(end)}; a later until lets it go on"
            )
        if last is None:
            if moment.offset == 0 and self._clock.zone is None:
                notes.append("time is in UTC, which is taken as the site's clock: the case has no time_zone")
        elif passed:
            if last.request.forecast is not None and rows is None:
                notes.append("no forecast came with this step, so the last one still holds")
        elif is_same:
            return Decision(dict(last.dispatch), list(last.notes))
        else:  # what is not given anew stays as it was given
            values = zip(last.request.now, request.now, strict=True)
            request = request._replace(
                readings=self._estimator.named(state, last.request.readings),
                now=[old if new is None else new for old, new in values],
            )
        self._run = origin, log, last = self._advanced(moment, passed, request, rows, notes)
        self._until = end
        if self._path is not None:
            try:
                Memory.of(self._sources, origin, last, log).save(self._path)
            except InputError as error:  # the plant still needs its decision
                notes.append(f"the memory was not saved: {error}")
        return Decision(dict(last.dispatch), list(notes))

    def _advanced(
        self, moment: Moment, passed: int, request: Request, forecast: Floats | None, notes: list[str]
    ) -> tuple[date, Log, LastStep]:
        """The run after one more step, or after the last one again. An error leaves the run as it is."""
        time, day, step = moment.wall, moment.wall.date(), self._clock.step_of(moment.wall)
        if self._run is None:
            origin, log = day, Log(self._sources, day, self._window.most_days_ahead)
            before = self._estimator.opening()
        else:
            origin, log, last = self._run[0], copy(self._run[1]), self._run[2]
            before = last.before
            if passed:
                before = self._estimator.moved_on(last.after, last.moment.wall, time, passed, origin, notes)
        span, now = self._span(origin, day, request.until), np.array(request.now, float)
        number = (day - span.first).days * steps_per_day(self.step_minutes) + step + 1
        state, noise = self._estimator.state(before, request.readings, number, time, origin, notes)
        log.check(day, step, now, forecast, notes)
        try:
            now = log.tell(day, step, now, forecast, (span.first - day).days + span.days - 1, notes)
            dispatch, after = self._decide(span, log, state, now, not passed, notes)
        except BaseException:
            self._window.close()
            if self._run:
                self._run[1].invalidate()
            raise
        return origin, log, LastStep(moment, request, before, after._replace(noise=noise), dispatch, notes)

    def _span(self, origin: date, day: date, end: datetime | None) -> Span:
        if self._spanned is None or self._spanned[0] != (origin, day, end):
            span = Span.of(self._hub, self.step_minutes, origin, day, end)
            with errors_in("until"):
                if span.end is not None:
                    self._hub.check_closing(
                        span.days * steps_per_day(self.step_minutes), self.step_minutes / 60
                    )
            self._spanned = (origin, day, end), span
        return self._spanned[1]

    def _decide(
        self, span: Span, log: Log, measured: HubState, now: Floats, again: bool, notes: list[str]
    ) -> tuple[dict[str, float], Carried]:
        """The dispatch, and the state that it leaves."""
        dt, state, beyond = self.step_minutes / 60, measured, {}
        if span.end is not None:
            # A store that can no longer close is run as one that just can, which is at its full power.
            state = measured.nearest(self._hub, span.end - measured.step + 1, dt)
            for name, store in self._hub.stores.items():
                if abs(kwh := measured.energy[name] - state.energy[name]) > ROUNDING * store.capacity:
                    beyond[f"{name}_energy"] = kwh * store.retention(dt)
                    notes.append(f"{name} cannot reach its closing energy in time, and runs at full power")
        loads = self._loads or ("actual" if self.case.profiles.measured or log.has_erred else "forecast")
        dispatch = self._window.decide(span, log, loads, state, now, again, notes)
        after = self._window.state
        switched = [name for name, on in after.on.items() if on != state.on.get(name)]
        left = self._estimator.carried(after, switched, {})
        for key, kwh in beyond.items():
            dispatch[key] = left.values[key] = left.values[key] + kwh
        for name in self._shortfalls:
            if dispatch[name] > NEGLIGIBLE_KW:
                notes.append(f"{name} is {dispatch[name]:g} kW: the plant cannot close that balance")
        return dispatch, left
