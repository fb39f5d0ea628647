"""`Sequential`: an estimate that outlives a call, with its updates and time steps."""
