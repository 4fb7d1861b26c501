"""Text to trees, with positions: YAML, and the expressions inside it."""
