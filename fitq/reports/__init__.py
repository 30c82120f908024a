"""Reports on finished jobs: text, HTML, PDF, workbooks and CSV.

`solved` holds a job with its results, `contents` says what a report tells of it, and `sheets` gives
its numbers as columns. Each format has a module, which loads the libraries that only it needs.
"""
