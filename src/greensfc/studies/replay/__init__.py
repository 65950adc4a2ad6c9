"""Run the controller over a traffic series, and score what it had in force."""
