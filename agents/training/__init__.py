"""Training through Stable-Baselines3. Only `config` and `launch` may be imported without it."""
