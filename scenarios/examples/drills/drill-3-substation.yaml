# Drill 3: lose a substation, and choose who gets what the other can spare.
format: 1
network: ../town
start: "09:00"
horizon_min: 240
operate_min: {remote: 0.5, manual: 20}
profiles: ../day.csv
planner: {time_limit_s: 4}
generators:
  - {name: HospitalCHP, bus: Hospital, p_max_kw: 1500, s_max_kva: 1800, start_up_min: 30}
  - {name: HarbourDiesel, bus: Harbour5, p_max_kw: 2000, s_max_kva: 2400, start_up_min: 45, energy_kwh: 6000}
faults:
  - {source: West, at_min: 1, repair_min: 180}
drill:
  objectives:
    - {load: Hospital, back_within_min: 10}
    - {load: Waterworks, back_within_min: 15}
    - {customers_pct: 65, back_within_min: 60}
    - {end_normal: true}
    - {longest_parallel_min: 2}
  briefing: |
    West substation is about to lose its supply for three hours. East has to feed half the town through a few weak ties, and cannot carry it all.

    The hospital counts a hundred times as much as ordinary load, and the waterworks ten times. Before you close a tie, open switches so that it picks up no more than it can carry: the four dark feeders are still joined at West's busbar.

    Two generators help once they have started. Preview each closing.
