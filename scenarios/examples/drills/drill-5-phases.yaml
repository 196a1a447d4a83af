# Drill 5: back-feed an unbalanced feeder through its regulator, with the help of a one-phase tie.
format: 1
network: ../valley
start: "17:00"
horizon_min: 180
operate_min: {remote: 1}
planner: {time_limit_s: 2}
faults:
  - {line: north-village, at_min: 1, repair_min: 120}
drill:
  objectives:
    - {load: village, back_within_min: 15}
    - {load: dairy, back_within_min: 15}
    - {end_normal: true}
    - {longest_parallel_min: 2}
  briefing: |
    The valley's northern feeder is about to fail near its substation. Its phases are not loaded alike, so point at a line to read each one's current.

    The main tie cannot carry phase b with the farms on it. They can go to the lane's tie, which has that one phase.

    The village lies behind the regulator, and would be fed backwards through it. Put the regulator to neutral first: select its line. After the repair, give it back to its control.
