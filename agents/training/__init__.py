"""Training through Stable-Baselines3. Only `config`, `job` and `launch` may be imported without it."""
