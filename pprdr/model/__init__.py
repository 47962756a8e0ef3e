"""The problem itself: instances, costs, solutions, results and the checker."""
