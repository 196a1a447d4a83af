# An investment: what should the town build for 100,000?
# The rates and costs are illustrative.
format: 1
network: ../town
start: "12:00"
interval_min: 60
operate_min: {remote: 0.5, manual: 30}
locate_min: 20
line_defaults: {failures_per_km_year: 0.06, repair_min: 240}
buses:
  Hospital: {cost_per_kwh: 100}
profiles: ../day.csv
study: {kind: reliability, times_of_day: 1, plan_work_s: 0.03}
invest:
  budget: 100000
  minimise: cost
  life_years: 30
  discount_pct: 5
  unit_costs: {automate: 12000}
  candidates:
    - name: hospital tie
      cost: 90000
      new_ties: [{line: Hospital-Station4, from_bus: Hospital, to_bus: Station4, r_ohm: 0.4, x_ohm: 0.15, max_a: 140}]
    - name: bury
      cost_per_km: 40000
      each_line: {failures_per_km_year: 0.01}
      where: {lines: [West-Mill1, West-Church1, West-Station1, West-Harbour1]}
