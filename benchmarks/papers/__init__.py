"""The papers' cases, and our values beside theirs."""
