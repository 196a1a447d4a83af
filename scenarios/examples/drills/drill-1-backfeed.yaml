# Drill 1: isolate a fault and back-feed the rest of its feeder.
format: 1
network: ../town
start: "14:00"
horizon_min: 75
locate_min: 2
profiles: ../day.csv
planner: {time_limit_s: 2}
faults:
  - {bus: Station6, at_min: 1, repair_min: 45}
drill:
  objectives:
    - {customers_pct: 50, back_within_min: 15}
    - {end_normal: true}
    - {longest_parallel_min: 2}
  briefing: |
    You have the desk on a quiet afternoon, and one feeder is about to trip.

    Wait until the fault has been located. Open a switch on every side of it: take the nearest remote ones, drawn as squares, since a manual one takes 30 minutes. Then close the breaker that tripped, and feed what lies beyond the fault through a tie from a healthy feeder.

    When the repair is done, put every switch back without interrupting anyone: close first, then open the tie.
