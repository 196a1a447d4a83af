# A passing fault blows a fuse that has no switch, so the tie must carry the load to the end of the run.
format: 1
network: .
horizon_min: 60
operate_min: {remote: 1}
generators:
  - {name: G, bus: a, p_max_kw: 600, energy_kwh: 251}
faults:
  - {bus: a, temporary: true}
