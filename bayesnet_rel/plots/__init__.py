"""Pictures of studies, networks and maps. Each function takes and returns a matplotlib Axes."""

__all__: list[str] = []
