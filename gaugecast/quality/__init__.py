"""Water quality along streams."""
