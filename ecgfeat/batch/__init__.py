"""Many recordings at once: what `ecgfeat extract` does, as functions."""

from ecgfeat.batch.dask_cluster import cluster
from ecgfeat.batch.extraction import extract

__all__ = ["cluster", "extract"]
