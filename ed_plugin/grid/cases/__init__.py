"""Case files and names in, pandapower nets out, and solved cases back to MATPOWER."""
