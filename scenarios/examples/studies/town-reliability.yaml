# A study: 2,000 Monte Carlo years of the town, and what reclosers or a new tie would be worth.
# The rates and costs are illustrative.
format: 1
network: ../town
start: "12:00"
operate_min: {remote: 0.5, manual: 30}
locate_min: 20
line_defaults: {failures_per_km_year: 0.06, temporary_per_year: 0.1, repair_min: 240}
buses:
  West: {failures_per_year: 0.02, repair_min: 120}
  East: {failures_per_year: 0.02, repair_min: 120}
  Hospital: {cost_per_kwh: 100}
profiles: ../day.csv
study:
  kind: reliability
  method: monte-carlo
  years: 2000
  times_of_day: 1
  plan_work_s: 0.1
  variants:
    - name: reclosers
      lines:
        West-Church1: {protection: recloser}
        West-Mill1: {protection: recloser}
        West-Harbour1: {protection: recloser}
        West-Station1: {protection: recloser}
    - name: hospital tie
      new_ties:
        - {line: Hospital-Station4, from_bus: Hospital, to_bus: Station4, r_ohm: 0.4, x_ohm: 0.15, max_a: 140}
