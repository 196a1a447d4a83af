format: 1
network: "network"
start: "00:00"
horizon_min: 120
interval_min: 15
locate_min: 0
reclose_s: 10
limits: {v_min_pu: 0.95, v_max_pu: 1.05}
operate_min: {remote: 1, manual: 30}
planner:
  model: "milp"
  method: "auto"
  time_limit_s: 15
  transfer: "closed"
  make_room: true
  seed: 0
generators:
- name: "G"
  bus: "a2"
  p_max_kw: 700
  s_max_kva: 750
  start_up_min: 30
  grid_forming: false
  p_min_kw: 0
faults: []
study:
  kind: "contingency"
  seed: 0
  plan_work_s: 1
  cost_per_kwh: 10
  variants:
  - name: "<b>tie"
    lines:
      tie:
        max_a: "100"
  pairs: false
  elements:
  - "a1-a2"
  - "A"
crews: []
crew_work:
  speed_kmh: 30
  repair_order: "optimised"
