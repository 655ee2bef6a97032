"""Small helpers that know nothing of images: arrays, caching, progress and threads."""
