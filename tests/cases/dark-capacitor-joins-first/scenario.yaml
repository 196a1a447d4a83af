# The tie is too weak for the load, unless the capacitor's dark zone is joined to it first.
format: 1
network: .
horizon_min: 120
operate_min: {remote: 1}
faults:
- {bus: A, repair_min: 60}
