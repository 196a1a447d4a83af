# Drill 6: take a cable out for planned work without interrupting anyone, and put it back.
format: 1
network: ../town
start: "09:00"
horizon_min: 120
profiles: ../day.csv
planner: {time_limit_s: 2}
work:
  - {name: cable joint, line: Station2-Station3, at_min: 20, duration_min: 60}
drill:
  objectives:
    - {end_normal: true}
    - {longest_parallel_min: 2}
  briefing: |
    A jointing party has booked the cable Station2-Station3 from 09:20 to 10:20. There is no fault, and nobody need lose supply.

    Move the load beyond it to a healthy feeder: close a tie, and then open the cable at once. The party earths it and takes its permit when it is isolated and the time has come.

    Do not close the cable while the permit stands. When it has been handed back, close it, and then open the tie.
