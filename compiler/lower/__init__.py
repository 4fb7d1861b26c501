"""From outputs to plain assignments: stable forms, shared subexpressions, and names."""
