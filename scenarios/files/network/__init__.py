"""A network's own tables: how they are read, checked and written."""
