"""The arithmetic of the true stock: its schedules, one year's step, and its equilibria. NumPy only."""
