"""The steps from today's deployment to a plan."""
