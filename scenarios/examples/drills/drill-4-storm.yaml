# Drill 4: a storm, with two crews to find and mend its faults.
format: 1
network: ../town
start: "06:00"
horizon_min: 480
operate_min: {remote: 0.5, manual: 10}
profiles: ../day.csv
crews:
  - {name: Ash, depot: West}
  - {name: Birch, depot: East}
crew_work: {speed_kmh: 30, patrol_kmh: 15, km_per_unit: 1}
planner: {time_limit_s: 1}
faults:
  - {line: Mill4-Mill5, at_min: 1, repair_min: 90}
  - {line: Market5-Market6, at_min: 9, repair_min: 60}
  - {line: Harbour7-Waterworks, at_min: 24, repair_min: 45}
  - {line: Church2-Church3, at_min: 50, repair_min: 75}
surprises:
  - {stuck: Church3-Station3, delay_min: 60}
drill:
  objectives:
    - {load: Hospital, back_within_min: 150}
    - {load: Waterworks, back_within_min: 120}
    - {customers_pct: 30, back_within_min: 60}
    - {end_normal: true}
    - {longest_parallel_min: 2}
  beginner: false
  briefing: |
    A storm is crossing the town. You have two crews, and no warnings unless you turn them on.

    Nobody knows where a fault is until a crew has patrolled the line. Send them to patrol and to repair; the nearest free one goes by itself to any manual switch that you order. A crew finishes what it has begun, so think before you commit both to long repairs.

    The hospital and the waterworks come first. Not every switch will do as it is told.
