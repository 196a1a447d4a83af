# The 33-bus feeder of Baran and Wu, with two faults and a return to normal.
# The second fault strikes while the first plan is being carried out. Both are repaired in time to return to normal.
format: 1
network: ../baranwu33
start: "16:00"
horizon_min: 420
interval_min: 15
limits: {v_min_pu: 0.90, v_max_pu: 1.05}
operate_min: {remote: 0.5, manual: 20}
profiles: ../day.csv
bus_defaults: {load_breaker: remote, profile: rural}
line_defaults: {max_a: 250}
buses:
  24: {priority: 10}
  30: {priority: 10, profile: light_industry}
lines:
  37: {switch: manual}
generators:
  - {name: DG31, bus: 31, p_max_kw: 600, s_max_kva: 750, start_up_min: 20, energy_kwh: 1500}
faults:
  - {line: 5, at_min: 0, repair_min: 240}
  - {line: 23, at_min: 10, repair_min: 120}
