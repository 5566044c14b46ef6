"""The recommendation: the view of the search that averages its fits and says what to report."""
