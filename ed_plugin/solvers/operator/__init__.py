"""The central side of a run: the loss iteration, and what it hands the agents."""
