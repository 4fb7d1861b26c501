"""All that turns a compiled spec and a design into tables. An edit here repeats every evaluation."""
