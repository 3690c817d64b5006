"""The account of a job, as labels, JSON or a web page."""
