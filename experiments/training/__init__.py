"""Training of the three small networks in `ecgfeat/delineation/weights`. Needs the `train` extra and ECGFEAT_DATA."""
