"""Independent checks of a dispatch: cvxpy, optimality conditions and a power flow."""
