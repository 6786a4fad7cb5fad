"""Steps between the plateaus of a spiky series."""
