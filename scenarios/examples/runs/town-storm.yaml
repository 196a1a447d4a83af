# A storm brings ten faults to the town within an hour, and three crews to mend them.
# They patrol, work the manual switches and repair. Set repair_order to first_come to see what the order is worth.
format: 1
network: ../town
start: "06:00"
horizon_min: 900
limits: {v_min_pu: 0.95, v_max_pu: 1.05}
operate_min: {remote: 0.5, manual: 10}
profiles: ../day.csv
crews:
  - {name: Ash, depot: West}
  - {name: Birch, depot: West}
  - {name: Cedar, depot: East}
crew_work: {speed_kmh: 30, patrol_kmh: 15, km_per_unit: 1, repair_order: optimised}
planner: {time_limit_s: 2}
faults:
  - {line: Mill5-Mill5a, at_min: 0, repair_min: 120}
  - {bus: Park3, at_min: 4, repair_min: 150}
  - {line: Quarry5-Quarry6, at_min: 9, repair_min: 120}
  - {bus: Station4, at_min: 13, repair_min: 150}
  - {line: College5-College6, at_min: 20, repair_min: 90}
  - {line: Mill1-Mill2, at_min: 26, repair_min: 120}
  - {line: Market5-Market6, at_min: 31, repair_min: 60}
  - {line: Harbour7-Waterworks, at_min: 38, repair_min: 45}
  - {line: Church5-Church6, at_min: 44, repair_min: 90}
  - {line: Church4-Hospital, at_min: 52, repair_min: 40}
