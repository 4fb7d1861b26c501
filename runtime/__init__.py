"""What emitted code calls. Only emitted modules and the compiler may rely on these names."""
