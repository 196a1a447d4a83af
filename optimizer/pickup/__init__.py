"""Which loads a limited supply should carry."""
