"""Arrays in, arrays out: count the pixels, fit a method, map the pixels."""
