"""What the importers of three-phase networks share: the rows of the phase tables, and lines' impedances."""
