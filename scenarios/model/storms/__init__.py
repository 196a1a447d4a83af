"""The weather, the damage that it does, and when crews can work in it."""
