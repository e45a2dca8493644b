"""Train Stable-Baselines3's PPO on a task, and score it beside the rule.

    python examples/sb3_on_a_task.py [TASK] [STEPS]

PaperDay needs no download. `ies-gym tasks` lists the others.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from ies_gym.agents import benchmark
from ies_gym.tasks import get_task
from ies_gym.wrappers import for_learning


def trained(task: str, steps: int = 300_000, seed: int = 0) -> PPO:
    """`for_learning` gives the learner standardised features and a shaped reward."""
    settings = {"actions": "coupled", "render_mode": None}
    env = make_vec_env(get_task(task).id, 8, seed, env_kwargs=settings, wrapper_class=for_learning)
    return PPO("MlpPolicy", env, n_steps=256, batch_size=256, seed=seed, device="cpu").learn(steps)


def main(name: str = "PaperDay", steps: str = "300000") -> None:
    model = trained(name, int(steps))
    # The model, and its saved file too, tell the benchmark which features and settings they need.
    # Tune on these episodes. Leave `split` out once, at the end, for the score to publish.
    print(benchmark({"ppo": model, "rule": "rule"}, task=name, split="validation"))


if __name__ == "__main__":
    main(*sys.argv[1:])
