"""What a dispatch is made of: units, costs, losses, problems, results and errors."""
