"""Which sets of candidates are designs."""
