"""One self-contained page, and its charts, for solutions, a dataset or a sweep."""
