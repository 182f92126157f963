"""One module for each measurement: what it acquires from the bench, and how that is analysed."""
