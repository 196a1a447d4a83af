# An investment: what should the county harden, for its everyday faults and its hurricanes together?
# The county, the storm, the rates and the costs are all invented.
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
line_defaults: {failures_per_km_year: 0.02, repair_min: 150}
study: {kind: reliability, method: monte-carlo, years: 10, storms_per_year: 0.4, wind_spread: 0.04, plan_work_s: 0.03}
invest:
  budget: 3000000
  minimise: total_cost
  life_years: 30
  discount_pct: 5
  candidates:
    - {name: trim Creek 3, cost_per_km: 4000, life_years: 4, areas: {Creek 3: {trees: 0.1, failures_per_km_year: 0.012}}}
    - {name: new poles in Ridge 4, cost_per_km: 15000, areas: {Ridge 4: {fragility: pole_20_years+conductor+tree}}}
    - {name: bury Ridge 4, cost_per_km: 70000, areas: {Ridge 4: {construction: cable, failures_per_km_year: 0.004}}}
    - {name: four more crews, cost: 600000, life_years: 1, crews: [{name: Line, count: 14}]}
    - name: mobile generator
      cost: 200000
      life_years: 15
      mobile_generators: [{name: Truck, depot: Creek, p_max_kw: 500, connect_min: 60}]
