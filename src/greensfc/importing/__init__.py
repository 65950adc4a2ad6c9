"""From the files that users have to a problem, with every assumption on record."""
