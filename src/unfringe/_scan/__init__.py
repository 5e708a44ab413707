"""From files to stored results: settings, the pipeline for one view, and resumable runs."""
