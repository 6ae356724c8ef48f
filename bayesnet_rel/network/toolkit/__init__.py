"""The general tools of a graphical model: queries, the graph, sampling, edits, and live use."""
