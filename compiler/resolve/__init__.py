"""Names, units and references: from entries to what they mean, as SymPy expressions."""
