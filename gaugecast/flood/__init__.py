"""Flood frequency: return levels at gauged and ungauged sites."""
