"""What users are shown of records and findings: the page, the methods paragraph, summaries."""
