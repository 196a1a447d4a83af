"""SimPy processes that play a scenario out, and the record they leave."""
