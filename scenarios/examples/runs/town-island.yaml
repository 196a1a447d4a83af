# Both substations are lost for three hours. The hospital's generator and a battery each carry an island.
# The generator starts in the dark and takes load in steps; the sun follows the battery; both rejoin the grid.
format: 1
network: ../town
start: "10:00"
horizon_min: 330
operate_min: {remote: 0.5, manual: 20}
profiles: ../day.csv
planner: {time_limit_s: 6}
generators:
  - {name: HospitalCHP, bus: Hospital, p_max_kw: 1500, s_max_kva: 1800, start_up_min: 10, grid_forming: true, step_load_kw: 1000, pickup_a: 150}
  - {name: ChurchDiesel, bus: Church3, p_max_kw: 800, s_max_kva: 1000, start_up_min: 15, ramp_kw_per_min: 100, p_min_kw: 200}
  - {name: QuarrySolar, bus: Quarry4, p_max_kw: 600, profile: solar, start_up_min: 5}
batteries:
  - {name: QuarryBattery, bus: Quarry4, p_max_kw: 800, s_max_kva: 900, energy_kwh: 2000, soc: 0.8, soc_min: 0.1, grid_forming: true, pickup_a: 25}
faults:
  - {source: West, at_min: 0, repair_min: 180}
  - {source: East, at_min: 0, repair_min: 180}
