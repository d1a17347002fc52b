"""Internal: segmenting files, many or large, on this machine's threads or on a Dask cluster."""
