"""Which results stand once corrections, withdrawals and repeated reports are counted."""
