"""Says why a plan interrupts load, leaves it dark or leaves switches abnormal."""
