"""Reading a script, before OpenDSS runs it."""
