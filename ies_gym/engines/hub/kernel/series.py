"""What happens in a step, and what may be expected of the later ones."""

from ies_gym.data import Floats
from ies_gym.engines.compile import compiled, entry_point, shared
from ies_gym.engines.sampling import uniform

from .records import NONE, Record, Records, Timeline, clip


@compiled
def first_row(model: Record, episode: Record) -> int:
    """Where the episode begins among the timeline's actual values."""
    return int(episode.day * model.steps_per_day)


@compiled
def published_steps(model: Record, step: int) -> int:
    """How many of an episode's steps are published once `step` are done."""
    days = 1 + (step + model.notice) // model.steps_per_day
    return int(min(model.last_published, model.steps_per_day * days))


@shared
def happens(model: Record, episode: Record, timeline: Timeline, step: int, out: Floats) -> None:
    """Write a step's actual values. A step asks for the coming one alone."""
    row = first_row(model, episode) + step
    for place in range(len(out)):
        series = timeline.series[place]
        out[place] = timeline.actual[row, place] if step < model.last_published else series.centre
        if model.sampled and series.draw != NONE and step < model.last_published:
            error = series.error * uniform(episode.key, step * timeline.draws + series.draw)
            out[place] = min(out[place] * (1 + error), series.high)


@compiled
def scale_sampled_errors(model: Record, episode: Record, timeline: Timeline) -> None:
    """Write an episode's own forecast, whose errors are `error_scale` times those that its key draws."""
    for step in range(model.steps):
        shown, usual = timeline.forecast[episode.forecast_row + step], first_row(model, episode) + step
        happens(model, episode, timeline, step, shown)
        for place in range(len(shown)):
            error, series = timeline.actual[usual, place] - shown[place], timeline.series[place]
            shown[place] = clip(shown[place] + model.error_scale * error, series.low, series.high)


@compiled
def corrected(series: Record, forecast: float, error: float) -> float:
    """A forecast plus what is left of the latest error. One of 0, such as the night's sun, stands."""
    return clip(forecast + error, series.low, series.high) if forecast != 0 else forecast


@entry_point
def realize(models: Records, episodes: Records, timeline: Timeline, out: Floats) -> None:
    """Write the series that happen in the whole of the first episode."""
    for step in range(len(out)):
        happens(models[0], episodes[0], timeline, step, out[step])


@entry_point
def expect(models: Records, episodes: Records, timeline: Timeline, now: Floats, out: Floats) -> None:
    """Write what the first episode's controller may expect in each published step."""
    model, first, done = models[0], episodes[0].forecast_row, episodes[0].step
    for place in range(len(now)):
        error = now[place] - timeline.forecast[first + done, place]
        for step in range(len(out)):
            out[step, place] = now[place] if step == done else timeline.forecast[first + step, place]
            if step > done and model.corrected:
                error *= timeline.carry[(first + done) // model.steps_per_day, place]
                out[step, place] = corrected(timeline.series[place], out[step, place], error)
