"""`Monitor`: faults that last, in snapshots and in filters."""
