"""Lower bounds on the objective that hold for every plan."""
