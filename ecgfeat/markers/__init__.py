"""The mathematics of each marker family, as functions on arrays. Internal: use the extractors."""
