"""Running a stage over many frames: the resumable store, here or on Dask. No optics."""
