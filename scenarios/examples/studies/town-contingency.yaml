# A study: each line and source of the town fails in turn at the evening peak.
format: 1
network: ../town
start: "17:00"
operate_min: {remote: 0.5, manual: 30}
profiles: ../day.csv
generators:
  - {name: HospitalCHP, bus: Hospital, p_max_kw: 1500, s_max_kva: 1800, start_up_min: 30}
study:
  kind: contingency
  repair_min: 180
  plan_work_s: 0.3
  variants:
    - name: hospital island
      generators: [{name: HospitalCHP, grid_forming: true, start_up_min: 5}]
