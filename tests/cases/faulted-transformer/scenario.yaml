# The transformer's own protection opens it, ahead of the feeder's breaker.
format: 1
network: .
horizon_min: 60
faults:
  - {transformer: T}
