"""Reports, closing a month, corrections and statements."""
