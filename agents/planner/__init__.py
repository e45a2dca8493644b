"""The one planner behind the baselines and the trained agents: forecast, optimise, value what is left."""
