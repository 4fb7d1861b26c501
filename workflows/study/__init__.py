"""From a study file to a checked plan of work, and the folder that the work fills."""
