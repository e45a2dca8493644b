"""What does a limit on the peak purchase cost? Add a constraint of your own to the oracle's Pyomo model.

python examples/own_constraint.py
"""

import pyomo.environ as pyo

from ies_gym.data import load_case
from ies_gym.oracle import audit, build_model, solve, solve_model

DAY, PEAK_KW = 3, 300.0

case = load_case("paper")
free = solve(case, DAY)

model = build_model(case, DAY)
model.peak = pyo.Constraint(model.steps, rule=lambda model, step: model.grid_buy[step] <= PEAK_KW)
limited = solve_model(model)

# A limit that is too tight shows as shortfall, not as an error.
print(f"Shortfall: {limited.shortfall_kwh:.0f} kWh")
print(f"Equations violated: {audit(case, DAY, limited.schedule).violated() or 'none'}")
for name, best in (("Free", free), ("Limited", limited)):
    print(f"{name}: {best.total:.2f} {case.currency}, peak {best.schedule['grid_buy'].max():.0f} kW")
