"""An asset whose strength changes with age, under Poisson loads."""
