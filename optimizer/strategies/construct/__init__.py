"""The greedy builder, which completes any schedule as far as normal."""
