"""What a solve or a comparison found, as plain data and as reports."""
