"""The paper's two algorithms, in CVXPY. Importing their modules imports CVXPY, which is slow."""
