"""From definitions to outputs: a module or a package for each kind of analysis."""
