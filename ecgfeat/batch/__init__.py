"""Feature tables from many files, for `ecgfeat extract`. Internal."""
