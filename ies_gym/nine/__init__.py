"""The paper's own model (doi:10.62177/apemr.v3i2.1229): nine devices, as `IESDispatch-v0` and `-v1` run them.

Constraints (9)-(38) are stated three times, independently, and each line bears its equation's number:

- `audit.py` checks a schedule against every equation in plain arithmetic. Read this one first.
- `kernel/` has them as the compiled step applies them, chiefly in `constraints.py` and `devices.py`.
- `translation.py` has them as the parts of a hub, which is how the oracle solves them.

| Equations | What they state |
|---|---|
| (4)-(6) | planning bounds and investment, in `plant.py` |
| (7), (8) | direct cost and emission penalty |
| (9)-(12) | conversion by turbine, heat pump, chillers and boiler, and the gas that they burn |
| (13)-(15) | balances of electricity, heat and cooling |
| (16)-(22), (23)-(29) | battery and heat store |
| (30)-(32) | PV, wind and the grid |
| (33)-(35) | the turbine's range and ramp |
| (36)-(38) | ratings, and the turbine's heat as the limit of the absorption chiller |

`plant.py` holds every parameter, `env.py` the environments, and `paper/` the published tables and figures.

The package is a frozen leaf: its behaviour never changes, and no module outside it imports it. General code
reaches it through the ids (`ies_gym.ids`) and the adapter of a case (`adapter.py`).
"""
