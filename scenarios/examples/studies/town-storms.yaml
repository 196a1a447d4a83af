# A study: forty morning storms cross the town, and two crews repair the damage. What would a third be worth?
# The wind and the fragility curve are illustrative.
format: 1
network: ../town
start: "06:00"
interval_min: 60
operate_min: {remote: 0.5, manual: 10}
profiles: ../day.csv
line_defaults: {fragility: overhead, repair_min: 120}
crews:
  - {name: Ash, depot: West}
  - {name: Birch, depot: East}
crew_work: {speed_kmh: 30, km_per_unit: 1}
locate_min: 15
study:
  kind: storm
  storms: 40
  plan_work_s: 0.1
  wind:
    - {at_min: 0, speed_m_s: 18}
    - {at_min: 120, speed_m_s: 33}
    - {at_min: 300, speed_m_s: 15}
  wind_spread: 0.06
  fragility:
    - {name: overhead, median_m_s: 46, spread: 0.2}
  repair_spread: 0.4
  tail: 0.1
  variants:
    - name: third crew
      crews: [{name: Cedar, depot: West}]
