"""Charts and tables as plain data, and their rendering with Matplotlib, Plotly and HTML."""
