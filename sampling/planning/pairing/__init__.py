"""Measuring several systems on the same random numbers."""
