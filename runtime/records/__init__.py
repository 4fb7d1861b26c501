"""Records: series of values, as users have them."""
