# An unbalanced feeder with a regulator and a one-phase tie.
# The main tie can carry the village and the mill, but not the farms too, which are all on phase b. They go to the
# one-phase tie. The village is fed backwards through the regulator, which must be put to neutral first.
format: 1
network: ../valley
horizon_min: 180
operate_min: {remote: 1}
faults:
  - {line: north-village, at_min: 0, repair_min: 120}
