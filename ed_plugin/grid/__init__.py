"""Everything that touches pandapower: cases in, problems out, results back."""
