"""Running a stage over a stream of frames: one driver, its workers, and one resumable store."""
