format: 1
network: "network"
start: "00:00"
horizon_min: 9000
interval_min: 15
locate_min: 0
reclose_s: 10
operators: 1
limits: {v_min_pu: 0.95, v_max_pu: 1.05, max_loading_pct: 100, margin_pu: 0.005, margin_pct: 2, reach_factor: 1.5}
operate_min: {remote: 0, manual: 0}
planner:
  model: "milp"
  method: "search"
  time_limit_s: 15
  transfer: "closed"
  make_room: true
  seed: 0
  kwh_per_operation: 0
generators: []
weather:
  wind: "wind.csv"
  speeds: "mean"
  gust_factor: 1.36
  wind_factor: 1
  repair_spread: 0
  seed: 0
  draws_faults: true
  fragility:
  - name: "overhead"
    median_m_s: 20
    spread: 0.2
    per_km: 1
    clear_min: 0
    repair_min: 6000
faults: []
study:
  kind: "reliability"
  seed: 0
  plan_work_s: 1
  cost_per_kwh: 10
  method: "monte-carlo"
  years: 12
  times_of_day: 4
  repair_spread: 0
  storms_per_year: 0.2
  storms: 20
  wind_spread: 0
crews: []
crew_work:
  speed_kmh: 30
  repair_order: "optimised"
  isolate_first: true
  patrol_finds_others: true
