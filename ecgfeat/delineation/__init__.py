"""QRS detection, beat labels and wave marks. `block.delineate_block` shows the steps in order."""
