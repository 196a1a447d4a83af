# Drill 2: the tie is too weak for all that is dark, so some load must wait for a generator.
format: 1
network: ../hand6
start: "08:00"
horizon_min: 150
operate_min: {remote: 1}
bus_defaults: {load_breaker: remote}
planner: {time_limit_s: 2}
generators:
  - {name: Diesel, bus: a2, p_max_kw: 700, s_max_kva: 750, start_up_min: 30}
faults:
  - {line: a1-a2, at_min: 1, repair_min: 120}
drill:
  objectives:
    - {customers_pct: 60, back_within_min: 15}
    - {load: a2, back_within_min: 60}
    - {end_normal: true}
    - {longest_parallel_min: 2}
  briefing: |
    Feeder A is about to fail, and its only tie carries 30 A, or about 570 kW.

    The diesel at bus a2 can make up the difference, but it can be started only once its bus is live, and then needs 30 minutes. Each load has a breaker: click its bus.

    Hold back what the tie cannot carry, start the diesel as soon as you can, and go back to normal after the repair.
