"""A zarr store that counts its reads."""

from collections import Counter

import zarr
from zarr.storage import MemoryStore


class CountingStore(MemoryStore):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.reads, self.broken = Counter(), set()

    async def get(self, key, *args, **kwargs):
        if key.startswith("c/"):
            self.reads[tuple(map(int, key.split("/")[1:]))] += 1
        if key in self.broken:
            raise OSError("bad sector")
        return await super().get(key, *args, **kwargs)


def stored(image, chunks):
    """The image as a zarr array, and its store."""
    store = CountingStore()
    array = zarr.create_array(store, shape=image.shape, dtype=image.dtype, chunks=chunks)
    array[...] = image
    store.reads.clear()
    return array, store
