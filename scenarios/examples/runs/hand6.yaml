# Six buses, one tie and a generator that needs 30 minutes to start.
# Small enough to solve by hand. The tie carries 571 kW: a3 (500 kW) alone, or a2 and a3 with the generator.
#    0  fault on a1-a2; breaker A-a1 trips; a1, a2 and a3 are dark
#    1  a1-a2 open        2  load a2 open      3  tie closed: a3 is back, G starts
#    4  A-a1 closed: a1 is back               33  G is ready, so load a2 closes; G gives 529 kW or more
#  120  repaired
# Energy not supplied: (500 * 3 + 400 * 4 + 600 * 33) / 60 = 381.67 kWh, if the last closing is timed to end at 33.
# Closing A-a1 before the tie costs 386.67 kWh at best; ignoring G costs over 1200 kWh.
format: 1
network: ../hand6
horizon_min: 120
interval_min: 15
operate_min: {remote: 1}
bus_defaults: {load_breaker: remote}
generators:
  - {name: G, bus: a2, p_max_kw: 700, s_max_kva: 750, start_up_min: 30}
faults:
  - {line: a1-a2, at_min: 0, repair_min: 120}
