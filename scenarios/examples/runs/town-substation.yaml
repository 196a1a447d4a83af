# A town of 97 buses loses one of its two substations for four hours.
# The other cannot carry everything. The hospital comes first; more follows once two generators have started.
# The network is made up, and the profiles are illustrative.
format: 1
network: ../town
start: "09:00"
horizon_min: 360
limits: {v_min_pu: 0.95, v_max_pu: 1.05}
operate_min: {remote: 0.5, manual: 20}
profiles: ../day.csv
generators:
  - {name: HospitalCHP, bus: Hospital, p_max_kw: 1500, s_max_kva: 1800, start_up_min: 30}
  - {name: HarbourDiesel, bus: Harbour5, p_max_kw: 2000, s_max_kva: 2400, start_up_min: 45, energy_kwh: 6000}
  - {name: QuarrySolar, bus: Quarry4, p_max_kw: 600, profile: solar, start_up_min: 5}
faults:
  - {source: West, at_min: 0, repair_min: 240}
