"""The questions that follow a plan. Each is answered by planning variants of its problem."""
