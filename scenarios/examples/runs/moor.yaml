# A remote tie could carry the whole moor, but its relay would not see a fault at the far end.
# So the farm waits for a manual tie. The network is made up.
format: 1
network: ../moor
horizon_min: 240
operate_min: {remote: 1, manual: 40}
faults:
  - {line: Village-Farm, at_min: 0, repair_min: 180}
