# Neither tie can carry both loads, so the feeder is split between them.
format: 1
network: .
horizon_min: 60
operate_min: {remote: 1}
faults:
  - {line: head}
