"""What the control room knows, laid out for planning, with the objective."""
