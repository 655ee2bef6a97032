"""`Recipe` and `Curve`, and the form in which they are stored."""
