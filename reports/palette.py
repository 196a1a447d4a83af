"""Colours that stay apart for colour-blind readers, from the schemes of Okabe and Ito and of Paul Tol.

Nothing rests on colour alone: a dark line is also dashed, and a fault has a cross.
"""

FEEDER_COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#332288", "#999933", "#882255"]
LEVEL_COLOURS = ["#440154", "#414487", "#2A788E", "#22A884", "#7AD151", "#E0C200"]  # after viridis, the largest first
BLUE, ORANGE, GREEN = FEEDER_COLOURS[:3]
FAULT, DARK, INK, GRID = "#D55E00", "#A3A9B0", "#1F2933", "#E4E7EB"
DASHES = ["-", "--", "-.", ":"]
