# A study: how many crews should the county call for the hurricane, and what would hardening do?
# The county, the storm and the crews are all invented.
format: 1
network: ../county
start: 2026-09-07 18:00
interval_min: 60
operate_min: {remote: 0.5, manual: 10}
operators: 2
weather:
  track: ../hurricane.csv
  utc_offset_h: -5
  wind_factor: 0.8  # the land is rougher than the sea
  fragility: default
  repair_spread: 0.4
crews:
  - {name: Line, count: 10, depot: Creek, shift: {start: "06:00", hours: 16}}
  - {name: Night, count: 2, depot: Mill, shift: {start: "19:00", hours: 12}}
  - {name: Aid, count: 10, depot: Ridge, from_min: 2520, shift: {start: "06:00", hours: 16}}
  - {name: Tree, count: 4, depot: Bay, skills: [clear], shift: {start: "06:00", hours: 14}}
  - {name: Assessor, count: 8, depot: Mill, skills: [patrol], shift: {start: "06:00", hours: 16}}
crew_work: {speed_kmh: 30, patrol_kmh: 12, max_wind_m_s: 16}
generators:
  - {name: HospitalSet, bus: Hospital, standby: true, p_max_kw: 350, start_up_min: 0.25, energy_kwh: 7500, refuel_min: 1440}
  - {name: WaterSet, bus: Waterworks, standby: true, p_max_kw: 200, start_up_min: 1, energy_kwh: 2400}
study:
  kind: storm
  storms: 8
  plan_work_s: 0.05
  wind_spread: 0.04
  tail: 0.25
  variants:
    - {name: twice the aid, crews: [{name: Aid, count: 20}]}
    - {name: aid a day sooner, crews: [{name: Aid, from_min: 1080}]}
    - {name: trimmed, areas: {all: {trees: 0.1}}}
