"""`protection`: how wrong an estimate can be, given the faults that may occur."""
