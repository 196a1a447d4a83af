"""What is so: the network, its faults, generators and crews, and the ledger of what they cost."""
