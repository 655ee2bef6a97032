"""Looking at an image, and choosing a request for it."""
