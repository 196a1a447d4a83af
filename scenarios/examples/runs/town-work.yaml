# Two planned jobs in the town: a cable joint that interrupts nobody, and switchgear whose spur a generator holds.
# The joint has no set time, so it gets the start with the most margin. Try: backfeed windows town-work
# The network is made up, and the profiles are illustrative.
format: 1
network: ../town
start: "06:00"
horizon_min: 1020
limits: {v_min_pu: 0.95, v_max_pu: 1.05}
operate_min: {remote: 0.5, manual: 10}
profiles: ../day.csv
crews:
  - {name: Van, depot: West}
mobile_generators:
  - {name: Truck, depot: West, p_max_kw: 400, connect_min: 30}
work:
  - {name: cable joint, line: West-Church1, duration_min: 240, earliest_min: 60, latest_min: 960}
  - {name: switchgear, bus: Mill3, at_min: 180, duration_min: 120}
