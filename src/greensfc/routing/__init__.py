"""The problem as arrays, the capacity ledger and the compiled router."""
