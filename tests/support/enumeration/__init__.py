"""The best plans of small networks, by trying everything."""
