"""The blocks that make a scenario a study, an investment or a drill."""
