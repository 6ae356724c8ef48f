"""The methods of `assess`, one module or folder each."""
