format: 6
