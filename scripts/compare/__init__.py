"""Seeded inputs for other tools, and how their answers are set beside Tieline's."""
