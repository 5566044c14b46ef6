"""Summaries, their wording, and plots. Shows the records that it is handed."""
