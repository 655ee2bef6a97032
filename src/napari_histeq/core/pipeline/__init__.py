"""The steps put together: enhancing, comparing, ranking, and fitting over many images."""
