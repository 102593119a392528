"""QRS detection, beat labels and wave marks. Internal: use `ecgfeat.Delineator`."""
