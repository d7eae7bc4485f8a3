"""From a file or a frame to `Histories`: files, then cells, then events. See `pipeline`."""
