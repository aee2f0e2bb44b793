"""Distributed economic dispatch for pandapower and MATPOWER networks."""
