"""The public functions and classes. Import them from `backfeed` itself."""
