"""Independent truth for the tests. Problems and plans are plain dicts, as in their JSON files."""
