# A substation is lost. The other cannot carry all its load until two generators have started.
# It has the shape of Sekhavatmanesh and Cherkaoui's second scenario, with their switching times and limits.
format: 1
network: ../quay
profiles: ../day.csv
start: "09:00"
horizon_min: 360
interval_min: 15
limits: {v_min_pu: 0.917, v_max_pu: 1.05}
operate_min: {remote: 0.5, manual: 30}
generators:
  - {name: DockDiesel, bus: Dock3, p_max_kw: 1400, s_max_kva: 1500, start_up_min: 30, energy_kwh: 7000}
  - {name: MintGas, bus: Mint2, p_max_kw: 800, s_max_kva: 1000, start_up_min: 30, energy_kwh: 3500}
faults:
  - {source: North}
