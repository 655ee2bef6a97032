"""What can be asked for: the catalogue of methods, their parameters, and the options."""
