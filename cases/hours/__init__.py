"""The hours of a study: load profiles and unit availability."""
